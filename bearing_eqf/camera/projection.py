"""The local scale of the lens, from the 2×3 Jacobians of `Camera.linearize`, as lists."""

import math

import numpy as np

Jacobian = list[list[float]]


def pixels_per_radian(jacobian: Jacobian) -> float:
    """The RMS scale over the two axes. NaN where the lens does not see."""
    return math.hypot(*jacobian[0], *jacobian[1]) * math.sqrt(0.5) or math.nan


def pseudo_inverse(jacobians: list[Jacobian]) -> np.ndarray:
    """(N, 3, 2): ∂direction/∂pixel, as Jᵀ (J Jᵀ)⁻¹."""
    inverses = []
    for (a, b, c), (d, e, f) in jacobians:
        xx, xy, yy = a * a + b * b + c * c, a * d + b * e + c * f, d * d + e * e + f * f
        scale = 1 / (xx * yy - xy * xy + 1e-18)
        xx, xy, yy = xx * scale, xy * scale, yy * scale
        inverses += [a * yy - d * xy, d * xx - a * xy, b * yy - e * xy, e * xx - b * xy]
        inverses += [c * yy - f * xy, f * xx - c * xy]
    return np.array(inverses).reshape(-1, 3, 2)


def size_in_radians(sizes: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
    """The angles that boxes (N, 2) span, from the scale at their centres.

    The arc tangent makes this exact for a box in the middle of a pinhole's image.
    """
    return 2 * np.arctan(0.5 * sizes * _radians_per_pixel(jacobians))


def size_in_pixels(sizes: np.ndarray | None, jacobians: np.ndarray) -> np.ndarray:
    """The inverse of `size_in_radians`. No sizes give zeros."""
    if sizes is None or not np.count_nonzero(sizes):
        return np.zeros((len(jacobians), 2))
    return 2 * np.tan(0.5 * np.minimum(sizes, 3.0)) / _radians_per_pixel(jacobians)


def _radians_per_pixel(jacobians: np.ndarray) -> np.ndarray:
    return np.linalg.norm(pseudo_inverse(jacobians.tolist()), axis=1)
