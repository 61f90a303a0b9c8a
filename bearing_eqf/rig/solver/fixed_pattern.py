"""Removes a pattern that stays put in the image, such as a depth camera's dots or a landing leg.

Its corners would say that the camera never turns. While the camera does turn, the scene averages
out over the frames and the pattern remains, so it can be divided out as in flat-field correction.
"""

import cv2
import numpy as np

MIN_FRAMES, MAX_FRAMES = 14, 100  # in the mean
MIN_EVIDENCE, AGAINST = 4.0, 0.3  # a frame whose corners stayed put counts 1, and any other against
_BLUR = (31, 31)  # pixels: what is coarser than this is left in the image
_SMOOTHING = 1.4  # pixels: it suppresses what remains of the pattern


class FixedPattern:
    """Works on the shrunken frames in which corners are tracked."""

    def __init__(self) -> None:
        self.is_known = False
        self._frames, self._evidence = 0, 0.0
        self._mean = self._gain = np.zeros(0, np.float32)

    def learn(self, image: np.ndarray, has_fixed_corners: bool) -> None:
        """Take a frame, whose view must differ from those before."""
        self._evidence = max(self._evidence + (1 if has_fixed_corners else -AGAINST), 0)
        if not (self._evidence or self.is_known):
            self._frames = 0
            return
        if image.shape != self._mean.shape:
            self._frames, self._mean = 0, np.zeros(image.shape, np.float32)
        self._frames += 1
        cv2.accumulateWeighted(image, self._mean, 1 / min(self._frames, MAX_FRAMES))
        self._gain = (cv2.blur(self._mean, _BLUR) + 1) / (self._mean + 1)
        self.is_known |= self._frames >= MIN_FRAMES and self._evidence >= MIN_EVIDENCE

    def remove(self, image: np.ndarray) -> np.ndarray:
        if not self.is_known or image.shape != self._gain.shape:
            return image
        even = cv2.multiply(image, self._gain, dtype=cv2.CV_8U)
        return cv2.GaussianBlur(even, (0, 0), _SMOOTHING)
