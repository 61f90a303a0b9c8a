"""Tracks a feature that is a point, such as a marker's corner, by the patch around it."""

import math

import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.flow import patches
from bearing_eqf.flow.patches import Match, Patch, Point

# The least correlation with the detected patch. Good patches at a depth edge fall well below 0.6.
# After a failure much more is required, since the rim of an occluder can look like a corner.
MIN_CORRELATION = 0.4
MIN_CORRELATION_AFTER_LOSS = 0.95


class PointTracker:
    """Checks each match of one point against the patch in which it was last detected.

    Lucas–Kanade alone would follow an occluder just as well as the feature.
    """

    def __init__(self, window: int) -> None:
        self.predictable = False  # whether its last match was where it was expected
        self._window = window

    def update(self, frame: Frame, pixel: Point, jacobian: np.ndarray) -> None:
        """Store a detection as the template.

        `jacobian` (2, 3) is ∂pixel/∂bearing, with the bearing in the gyro's still frame.
        """
        self._template, self._min_correlation = (frame, pixel, jacobian), MIN_CORRELATION

    def verify(
        self, source: Frame, frame: Frame, patch: Patch, match: Match, to_still: np.ndarray
    ) -> Match:
        """Return the match, with an infinite sigma if it does not resemble the template.

        `to_still` (3, 2) is ∂bearing/∂pixel at the match, in the still frame.
        """
        found, (seen_in, pixel, jacobian) = match.sigma < math.inf, self._template
        self.predictable = found and math.dist(match.end, patch.guess) < 1
        if found and seen_in is not source:
            template = Patch(pixel, match.end, (jacobian @ to_still).tolist())
            found = (
                patches.best_correlation(seen_in.gray, frame.gray, template, self._window)
                >= self._min_correlation
            )
        self._min_correlation = MIN_CORRELATION if found else MIN_CORRELATION_AFTER_LOSS
        return match if found else match._replace(sigma=math.inf)
