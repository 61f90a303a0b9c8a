"""Predicts where the target will be in the next frame."""

import math

import numpy as np

VELOCITY_TIME, COASTING_TIME, ERROR_TIME = 0.15, 1.0, 0.5  # s


class MotionModel:
    """The velocity is constant over the background, or else in the image.

    The first holds when the camera shakes, and the second when it follows the target. They count
    inversely to their recent squared errors.
    """

    def __init__(self) -> None:
        self._velocities = np.zeros((2, 2))  # pixels/s, for each of the two
        self._errors = np.array([1.0, 2.0])

    def predict(self, dt: float, shift: np.ndarray) -> np.ndarray:
        """Return the step in pixels, in a frame whose background has moved by `shift`."""
        weights = self._errors**-2
        return weights @ self._steps(dt, shift) / weights.sum()

    def update(self, dt: float, shift: np.ndarray, step: np.ndarray) -> None:
        misses = step - self._steps(dt, shift)
        self._velocities += gain(dt / VELOCITY_TIME) * misses / dt
        self._errors += gain(dt / ERROR_TIME) * (np.square(misses).sum(1) + 0.1 - self._errors)

    def coast(self, dt: float) -> None:
        """Slow down in a frame without the target."""
        self._velocities *= math.exp(-dt / COASTING_TIME)

    def _steps(self, dt: float, shift: np.ndarray) -> np.ndarray:
        return self._velocities * dt + np.array([shift, (0, 0)])


def gain(time_constants: float) -> float:
    """Return the share by which a low-pass filter moves in this many of its time constants."""
    return -math.expm1(-time_constants)
