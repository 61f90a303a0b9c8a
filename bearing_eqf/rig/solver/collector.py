"""Cuts a stream of frames into the pairs that the calibration fits."""

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.rig.solver.pairs import Pair, PairTracker

PERIOD_NS = 90_000_000  # the least between the starts of two pairs
_MIN_CORNERS = 18  # fewer could all lie on one moving target
# A pair lasts until the view has moved about this far, in radians. Less would drown in noise, and
# more is hard to follow.
_FLOW = 0.04
_SHORTEST_NS, _USUAL_NS, _LONGEST_NS = 22_000_000, 90_000_000, 350_000_000


class PairCollector:
    """Follows a corner in each of about `cells` cells, on frames shrunk to at most `pixels`."""

    def __init__(self, pixels: int, cells: int) -> None:
        self.period_ns = PERIOD_NS
        self.lost = 0  # pairs with too few corners
        self._pixels, self._cells = pixels, cells
        self._tracker: PairTracker | None = None
        self._span_ns, self._start_ns = _SHORTEST_NS, 0

    def wants(self, stamp_ns: int) -> bool:
        """Whether `add` has a use for the frame with this stamp."""
        return (
            not 0
            <= stamp_ns - self._start_ns
            < (self._span_ns if self._tracker else self.period_ns)
        )

    def add(self, frame: Frame, camera: Camera) -> Pair | None:
        """Take the next frame, and return the pair that it ends."""
        tracker, pair = self._tracker, None
        if tracker and self.wants(frame.stamp_ns):
            self._tracker = None
            if 0 < frame.stamp_ns - self._start_ns <= _LONGEST_NS:
                pair = self._judged(tracker.follow(frame, camera))
        if self.wants(frame.stamp_ns):
            self._tracker = PairTracker(frame, camera, self._pixels, self._cells)
            self._start_ns = frame.stamp_ns
        return pair

    def _judged(self, pair: Pair) -> Pair | None:
        if len(pair) < _MIN_CORNERS:
            self.lost, self._span_ns = self.lost + 1, _SHORTEST_NS
            return None
        flow = np.sort(np.linalg.norm(pair.rays[1] - pair.rays[0], axis=1))[len(pair) // 2]
        span_ns = (pair.end_ns - pair.start_ns) * _FLOW / (flow + 1e-9)
        self._span_ns = int(min(max(span_ns, _SHORTEST_NS), _USUAL_NS))
        return pair
