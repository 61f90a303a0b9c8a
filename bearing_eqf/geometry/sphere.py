"""Unit vectors and their tangent planes. Every function batches over leading axes."""

import numpy as np

from bearing_eqf.geometry import so3

E3 = np.array([0.0, 0.0, 1.0])
_ONES = np.ones((3, 1))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a · b, keeping the last axis with length 1."""
    product = a * b
    # `dot` has less overhead than `@`, but is slow beyond two axes.
    return product.dot(_ONES) if product.ndim <= 2 else product @ _ONES


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a × b; several times faster than `np.cross` on small arrays."""
    return so3.rotate(so3.skew(a), b)


def cross_many(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a × b for arrays of the same shape; faster than `cross` from a few hundred vectors on."""
    (x, y, z), (u, v, w) = a.T, b.T
    product = np.empty_like(a)
    product.T[:] = y * w - z * v, z * u - x * w, x * v - y * u
    return product


def normalize(vector: np.ndarray) -> np.ndarray:
    """Scale to unit length."""
    return vector / np.sqrt(dot(vector, vector))


def project(base: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Π_base vector: the part of `vector` in the tangent plane at `base`."""
    return vector - base * dot(base, vector)


def angle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angle between unit vectors in radians, accurate near 0 and π."""
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def exp(base: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    """Follow the great circle from `base` along `tangent` for its length."""
    length = np.sqrt(dot(tangent, tangent)) + 1e-300
    return np.cos(length) * base + np.sin(length) / length * tangent


def log(base: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The tangent at `base` that `exp` takes to `point`; undefined at the antipode."""
    cosine = dot(base, point)
    across = point - base * cosine
    sine = np.sqrt(dot(across, across)) + 1e-300
    return across * (np.arctan2(sine, cosine) / sine)


def frame(direction: np.ndarray) -> np.ndarray:
    """A rotation X with Xᵀ e₃ = direction. Its first two rows span the tangent plane."""
    x, y, z = direction[..., 0], direction[..., 1], direction[..., 2]
    sign = np.copysign(1.0, z)
    k = -1 / (sign + z)
    xy = x * y * k
    rows = np.empty((*direction.shape, 3))
    rows[..., 0, 0], rows[..., 0, 1], rows[..., 0, 2] = 1 + sign * x * x * k, sign * xy, -sign * x
    rows[..., 1, 0], rows[..., 1, 1], rows[..., 1, 2] = xy, sign + y * y * k, -y
    rows[..., 2, :] = direction
    return rows
