"""Finds a box again by its appearance, when its own tracker has only a poor match.

That happens when a jerk of the camera takes the target to the rim of the search region.
"""

import math

import numpy as np

from bearing_eqf.appearance.model import COLOR_SHARE, Appearance, Region, find_peak, gaussian

# Another place is taken if it has this score, and this many times that of the tracker's match.
MIN_SCORE, MIN_RATIO = 0.25, 1.6
PRIOR, MATCH_WIDTH = 0.9, 0.15  # extents: the widths of the prior, and of the tracker's match
RECENT_SHARE = 0.3  # of the last good frame in the model; the detection has the rest


class Redetector:
    """Remembers a detection and the last good frame. Learning waits until a search needs it."""

    def __init__(self, image: np.ndarray, centre: np.ndarray, size: np.ndarray) -> None:
        self._size, self._detection = size, (image, centre)
        self._last_good: tuple[np.ndarray, np.ndarray] | None = None
        self._detected: Appearance | None = None
        self._model: Appearance | None = None

    def remember(self, image: np.ndarray, centre: np.ndarray) -> None:
        """Take a frame in which the target has been found for certain."""
        self._last_good, self._model = (image, centre), None

    def search(self, image: np.ndarray, guess: np.ndarray, match: np.ndarray) -> np.ndarray | None:
        """Return a pixel near `guess` that looks like the target, and more so than `match`."""
        model, region = self._learn(), Region.around(image, guess, self._size)
        scores = model.shape_response(region) + COLOR_SHARE * model.color_response(region)[0]
        extent = math.sqrt(region.box.prod())
        place, best = find_peak(scores * gaussian(np.zeros(2), PRIOR * extent))
        near = gaussian((match - guess) / region.cell, MATCH_WIDTH * extent)
        least = max(MIN_SCORE, MIN_RATIO * float((scores * near).max()))
        return guess + place * region.cell if best > least else None

    def _learn(self) -> Appearance:
        if not self._detected:
            self._detected = Appearance.of(Region.around(*self._detection, self._size))
        if self._last_good and not self._model:
            region = Region.around(*self._last_good, self._size)
            self._model = self._detected.learn(region, RECENT_SHARE, steps=3)
        return self._model or self._detected
