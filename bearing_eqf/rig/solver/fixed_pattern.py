"""Removes a pattern that stays put in the image, such as a depth camera's dots or a landing leg.

Its corners would say that the camera never turns. While the camera does turn, the scene averages
out over the frames and the pattern remains, so it can be divided out as in flat-field correction.
"""

import cv2
import numpy as np

MIN_FRAMES, MAX_FRAMES = 8, 100  # in the mean
_BLUR = (15, 15)  # pixels: what is coarser than this is left in the image


class FixedPattern:
    """Works on the shrunken frames in which corners are tracked."""

    def __init__(self) -> None:
        self.frames = 0
        self._mean = self._gain = np.zeros(0, np.float32)

    @property
    def is_known(self) -> bool:
        return self.frames >= MIN_FRAMES

    def learn(self, image: np.ndarray) -> None:
        """Take a frame, whose view must differ from those before."""
        if image.shape != self._mean.shape:
            self.frames, self._mean = 0, np.zeros(image.shape, np.float32)
        self.frames += 1
        cv2.accumulateWeighted(image, self._mean, 1 / min(self.frames, MAX_FRAMES))
        self._gain = (cv2.blur(self._mean, _BLUR) + 1) / (self._mean + 1)

    def remove(self, image: np.ndarray) -> np.ndarray:
        if not self.is_known or image.shape != self._gain.shape:
            return image
        return cv2.multiply(image, self._gain, dtype=cv2.CV_8U)
