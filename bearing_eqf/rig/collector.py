"""Cuts a stream of frames into the pairs that the calibration fits."""

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.rig.pairs import Pair, PairTracker

_PIXELS, _CELLS = 400_000, 150
_MIN_CORNERS = 20
_SPAN_NS = 90_000_000  # longer pairs are more exact, but average quick motion away
_MIN_STEP_NS, _MAX_STEP_NS = 22_000_000, 350_000_000


class PairCollector:
    """Each pair starts at the frame where the last one ended."""

    def __init__(self) -> None:
        self.pairs: list[Pair] = []
        self.lost = 0  # pairs with too few corners
        self._tracker: PairTracker | None = None

    def wants(self, stamp_ns: int) -> bool:
        """False for a repeated frame, and for those that a fast camera has to spare."""
        return self._tracker is None or abs(stamp_ns - self._tracker.end_ns) >= _MIN_STEP_NS

    def add(self, frame: Frame, camera: Camera) -> None:
        """Take the next frame. After a gap, a step back or a change of camera, start afresh."""
        tracker = self._tracker
        if (
            tracker
            and tracker.camera == camera
            and 0 < frame.stamp_ns - tracker.end_ns <= _MAX_STEP_NS
        ):
            tracker.follow(frame)
            if tracker.end_ns - tracker.start_ns < _SPAN_NS:
                return
            pair = tracker.pair()
            if len(pair.before) >= _MIN_CORNERS:
                self.pairs.append(pair)
            else:
                self.lost += 1
        # A patch that spans a wide angle deforms as the camera moves, which biases its track.
        patch = min(max(min(frame.gray.shape) // 40, 7), 15) | 1
        self._tracker = PairTracker(frame, camera, _PIXELS, _CELLS, patch)
