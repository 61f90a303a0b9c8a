"""Follows a feature that is a point, such as a marker's corner, by the patch around it."""

import math

import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.flow import patches
from bearing_eqf.flow.patches import Match, Patch, Point

# The correlation with the detected patch that is asked for:
LEAST = 0.4  # always; sound patches at an edge in depth fall well below 0.6
AFTER_LOSS = 0.95  # once it has failed, since the rim of an occluder can look much like a corner


class PointFollower:
    """Flow on an occluder is as clean as any, so a patch must go on resembling the detected one."""

    def __init__(self, window: int) -> None:
        self.predictable = False  # whether its last match was where it was expected
        self._window = window

    def learn(self, frame: Frame, pixel: Point, jacobian: np.ndarray) -> None:
        """Take a frame with a detection. `jacobian` is ∂pixel/∂bearing in the still frame."""
        self._look, self._needed = (frame, pixel, jacobian), LEAST

    def checked(
        self, source: Frame, frame: Frame, patch: Patch, match: Match, to_still: np.ndarray
    ) -> Match:
        """The match, or none if it is not the feature. `to_still` is ∂bearing/∂pixel at its end."""
        found, (seen_in, pixel, jacobian) = match.sigma < math.inf, self._look
        self.predictable = found and math.dist(match.end, patch.guess) < 1
        if found and seen_in is not source:
            look = Patch(pixel, match.end, (jacobian @ to_still).tolist())
            found = (
                patches.resemblance(seen_in.gray, frame.gray, look, self._window) >= self._needed
            )
        self._needed = LEAST if found else AFTER_LOSS
        return match if found else match._replace(sigma=math.inf)
