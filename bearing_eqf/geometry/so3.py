"""Rotations as 3x3 matrices. Every function batches over leading axes."""

import numpy as np
from numpy.typing import ArrayLike

_GENERATORS = np.array(
    [
        [0, 0, 0, 0, 0, -1, 0, 1, 0],
        [0, 0, 1, 0, 0, 0, -1, 0, 0],
        [0, -1, 0, 1, 0, 0, 0, 0, 0],
    ],
    float,
)
_IDENTITY = np.eye(3)


def skew(vector: ArrayLike) -> np.ndarray:
    """S(a), with S(a) b = a × b."""
    a = np.asarray(vector, float)
    return (a @ _GENERATORS).reshape(*a.shape[:-1], 3, 3)


def vee(matrix: np.ndarray) -> np.ndarray:
    """The vector of a matrix's antisymmetric part; the inverse of `skew`."""
    return 0.5 * matrix.reshape(*matrix.shape[:-2], 9) @ _GENERATORS.T


def transpose(matrix: np.ndarray) -> np.ndarray:
    """The inverse of each rotation."""
    return matrix.swapaxes(-1, -2)


def rotate(rotation: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """R v."""
    return (rotation @ vector[..., None])[..., 0]


def exp(rotation_vector: ArrayLike) -> np.ndarray:
    """exp S(a) = I + (sin θ / θ) S + 2 (sin(θ/2) / θ)² S², which has no cancellation near 0."""
    a = np.asarray(rotation_vector, float)
    angle = np.sqrt((a * a).sum(-1))[..., None, None] + 1e-300
    s = skew(a)
    half = np.sin(0.5 * angle) / angle
    return _IDENTITY + np.sin(angle) / angle * s + 2 * half * half * (s @ s)


def log(rotation: np.ndarray) -> np.ndarray:
    """The rotation vector, of length at most π."""
    quaternion = to_quaternion_xyzw(rotation)
    axis = quaternion[..., :3]
    sine = np.linalg.norm(axis, axis=-1, keepdims=True) + 1e-300
    return axis * (2 * np.arctan2(sine, quaternion[..., 3:]) / sine)


def from_quaternion_xyzw(quaternion_xyzw: ArrayLike) -> np.ndarray:
    """The rotation of a Hamilton quaternion of any non-zero length."""
    q = np.asarray(quaternion_xyzw, float)
    q = q / np.linalg.norm(q, axis=-1, keepdims=True)
    s = skew(q[..., :3])
    return _IDENTITY + 2 * (q[..., 3, None, None] * s + s @ s)


def to_quaternion_xyzw(rotation: np.ndarray) -> np.ndarray:
    """The unit Hamilton quaternion with w ≥ 0."""
    trace = np.trace(rotation, axis1=-2, axis2=-1)
    # This is 4 q qᵀ. Its row with the largest diagonal is the best-conditioned multiple of q.
    outer = np.empty((*rotation.shape[:-2], 4, 4))
    outer[..., :3, :3] = rotation + transpose(rotation) + (1 - trace)[..., None, None] * _IDENTITY
    outer[..., 3, :3] = outer[..., :3, 3] = 2 * vee(rotation)
    outer[..., 3, 3] = 1 + trace
    best = np.argmax(np.diagonal(outer, axis1=-2, axis2=-1), axis=-1)
    q = np.take_along_axis(outer, best[..., None, None], axis=-2)[..., 0, :]
    return q / np.copysign(np.linalg.norm(q, axis=-1, keepdims=True), q[..., 3:])


def orthonormalize(matrix: np.ndarray) -> np.ndarray:
    """One Newton step towards the group, which removes the rounding of repeated products."""
    return matrix @ (1.5 * _IDENTITY - 0.5 * (transpose(matrix) @ matrix))
