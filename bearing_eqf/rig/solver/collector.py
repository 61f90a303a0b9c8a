"""Selects the pairs of frames that the calibration is fitted to."""

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.rig.solver.fixed_pattern import FixedPattern
from bearing_eqf.rig.solver.pairs import Pair, PairTracker

PERIOD_NS = 90_000_000  # the shortest time between the starts of two pairs
_MIN_CORNERS = 18  # fewer could all lie on one moving target
# A pair lasts until the image has moved about this far, in radians. A smaller motion is lost in the
# noise, and a larger one is hard to track.
_FLOW = 0.04
_SHORTEST_NS, _USUAL_NS, _LONGEST_NS = 22_000_000, 90_000_000, 350_000_000


class PairCollector:
    """Tracks one corner in each of about `cells` cells, in frames reduced to `pixels` pixels."""

    def __init__(self, pixels: int, cells: int) -> None:
        self.period_ns = PERIOD_NS
        self.lost = 0  # pairs with too few corners
        self.pattern = FixedPattern()
        self.newest_image = np.zeros(0, np.uint8)  # the first of the newest pair, shrunken
        self._pixels, self._cells = pixels, cells
        self._tracker: PairTracker | None = None
        self._span_ns, self._start_ns = _SHORTEST_NS, 0

    def wants(self, stamp_ns: int) -> bool:
        """Whether the frame with this stamp would start or end a pair."""
        return (
            not 0
            <= stamp_ns - self._start_ns
            < (self._span_ns if self._tracker else self.period_ns)
        )

    def add(self, frame: Frame, camera: Camera) -> Pair | None:
        """Take the next frame. Return the pair that it completes, if there is one."""
        tracker, pair = self._tracker, None
        if tracker and self.wants(frame.stamp_ns):
            self._tracker, self.newest_image = None, tracker.shrunken
            if 0 < frame.stamp_ns - self._start_ns <= _LONGEST_NS:
                pair = self._accept(tracker.follow(frame, camera))
        if self.wants(frame.stamp_ns):
            self._tracker = PairTracker(frame, camera, self._pixels, self._cells, self.pattern)
            self._start_ns = frame.stamp_ns
        return pair

    def abandon_pair(self) -> None:
        """Give up the pair that has been started."""
        self._tracker = None

    def _accept(self, pair: Pair) -> Pair | None:
        """Return the pair if it has enough corners, and adapt the next one's length."""
        if len(pair) < _MIN_CORNERS:
            self.lost, self._span_ns = self.lost + 1, _SHORTEST_NS
            return None
        flow = np.sort(np.linalg.norm(pair.rays[1] - pair.rays[0], axis=1))[len(pair) // 2]
        span_ns = (pair.end_ns - pair.start_ns) * _FLOW / (flow + 1e-9)
        self._span_ns = int(min(max(span_ns, _SHORTEST_NS), _USUAL_NS))
        return pair
