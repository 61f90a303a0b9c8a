"""The local scale of the lens, from the Jacobians (N, 2, 3) of `Camera.linearize`."""

import numpy as np

_HALVES = np.full(6, 0.5)


def pixels_per_radian(jacobians: np.ndarray) -> np.ndarray:
    """The RMS scale over the two axes."""
    return np.sqrt((jacobians * jacobians).reshape(-1, 6) @ _HALVES)


def pseudo_inverse(jacobians: np.ndarray) -> np.ndarray:
    """(N, 3, 2): ∂direction/∂pixel, as Jᵀ (J Jᵀ)⁻¹."""
    inverses = []
    for (a, b, c), (d, e, f) in jacobians.tolist():
        xx, xy, yy = a * a + b * b + c * c, a * d + b * e + c * f, d * d + e * e + f * f
        scale = 1 / (xx * yy - xy * xy + 1e-18)
        xx, xy, yy = xx * scale, xy * scale, yy * scale
        inverses += [a * yy - d * xy, d * xx - a * xy, b * yy - e * xy, e * xx - b * xy]
        inverses += [c * yy - f * xy, f * xx - c * xy]
    return np.array(inverses).reshape(-1, 3, 2)
