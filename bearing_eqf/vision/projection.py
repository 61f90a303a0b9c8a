"""Bearings in the image, with the local scale of the lens."""

import numpy as np

from bearing_eqf.vision.camera import Camera

_STEP = 1e-5
_NUDGES = np.vstack([np.zeros(3), _STEP * np.eye(3)])


def project_with_jacobian(camera: Camera, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels (N, 2) and ∂pixel/∂direction (N, 2, 3). NaN where the lens does not see."""
    pixels = camera.project(directions[:, None] + _NUDGES).reshape(-1, 4, 2)
    return pixels[:, 0], (pixels[:, 1:] - pixels[:, :1]).swapaxes(1, 2) / _STEP


def pixels_per_radian(jacobian: np.ndarray) -> np.ndarray:
    """The RMS scale over the two axes."""
    return np.sqrt(0.5 * (jacobian * jacobian).sum((1, 2)))
