"""Buffers recent frames, and schedules which features are tracked between which of them."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from bearing_eqf.camera.frame import Shot, stamp_of
from bearing_eqf.camera.projection import size_in_pixels
from bearing_eqf.config.core import FlowSettings
from bearing_eqf.flow import corner_patches
from bearing_eqf.flow.boxes import BoxTracker
from bearing_eqf.flow.points import PointTracker
from bearing_eqf.flow.velocity import FeatureTracker, Step, measure_flow
from bearing_eqf.observer.data.samples import FIRST_CHOSEN_ID, Flow, IntervalPrediction

MAX_STORED_BYTES = 256 * 2**20
MAX_SKIPPED = 2  # a feature may fail in this many frames and still be tracked across them
UPDATE_PERIOD_NS = 90_000_000  # the shortest time between two updates of a feature's appearance


@dataclass
class _Feature:
    tracker: FeatureTracker
    source: Shot  # the next flow is measured from here
    tried_ns: int  # the newest frame that it was followed into, or failed in
    next_update_ns: int = 0
    skipped: int = 0


class FlowTracker:
    """Measures flow at the positions that the observer predicts for the features.

    It buffers the recent frames. After a late detection, the feature's flow is measured again from
    the frame of that detection, unless the detection only confirms a box's track. With `corners`,
    the features are the corners of one flat target, and their patches are moved inside it.
    """

    def __init__(self, settings: FlowSettings, max_delay: float, corners: bool = False) -> None:
        self._window = settings.window | 1
        self._corner_margin = 0.9 * self._window * corners  # pixels
        self._max_delay_ns = int(max_delay * 1e9)
        self._shots: list[Shot] = []
        self._features: dict[int, _Feature] = {}

    def add_frame(self, shot: Shot) -> None:
        """Buffer a frame. It must be newer than the last one and have the same size."""
        shots, frame = self._shots, shot.frame
        shots.append(shot)
        most = MAX_STORED_BYTES // (frame.gray.size * (1 if frame.bgr is None else 4))
        oldest_ns = frame.stamp_ns - self._max_delay_ns
        while len(shots) > 2 and (stamp_of(shots[0]) < oldest_ns or len(shots) > most):
            del shots[0]

    @property
    def newest_stamps(self) -> tuple[int, int]:
        """The stamps of the last two frames, between which most flow is measured."""
        return stamp_of(self._shots[-2:][0]), stamp_of(self._shots[-1])

    def due_updates(self, tracks: IntervalPrediction) -> list[Step]:
        """Drop the features that are not in `tracks`, and list the appearance updates that are due.

        Each returned step starts at the frame of a detection, and is to be passed to `update`.
        """
        detected_ns = dict(zip(tracks.ids.tolist(), tracks.detected_ns.tolist(), strict=True))
        detected_ns = {n: at for n, at in detected_ns.items() if n < FIRST_CHOSEN_ID}
        self._features = {n: f for n, f in self._features.items() if n in detected_ns}
        shots, last = self._shots, len(self._shots) - 1
        due: dict[int, list[int]] = {}
        for number, stamp_ns in detected_ns.items():
            if number not in self._features or stamp_ns >= self._features[number].next_update_ns:
                index = min(bisect_left(shots, stamp_ns, key=stamp_of), last)
                due.setdefault(index, []).append(number)
        return [Step(shots[n], shots[min(n + 1, last)], ids) for n, ids in due.items()]

    def update(self, step: Step, known: IntervalPrediction) -> None:
        """Update the features' appearance from the frame of their detection, and rewind to it."""
        (frame, camera), wanted = step.start, set(step.ids)
        known = corner_patches.move_inwards(known, self._corner_margin / camera.fx)[0]
        pixels, jacobians = camera.linearize(known.directions)
        sizes = size_in_pixels(known.size, jacobians)
        columns = known.ids.tolist(), pixels.tolist(), sizes.tolist(), jacobians @ known.attitude.T
        for number, pixel, size, jacobian in zip(*columns, strict=True):
            if number not in wanted or not math.isfinite(sum(pixel + size)):
                continue
            feature = self._features.get(number)
            if not feature or isinstance(feature.tracker, BoxTracker) != bool(size[0]):
                tracker = BoxTracker() if size[0] else PointTracker(self._window)
                feature = self._features[number] = _Feature(tracker, step.start, frame.stamp_ns)
            # However late and frequent the detections are, no frame is measured more than twice.
            feature.next_update_ns = max(frame.stamp_ns + UPDATE_PERIOD_NS, feature.tried_ns)
            if isinstance(feature.tracker, PointTracker):
                feature.tracker.update(frame, pixel, jacobian)
            elif feature.tracker.update(frame, pixel, size, feature.source.frame):
                continue
            feature.source, feature.tried_ns, feature.skipped = step.start, frame.stamp_ns, 0

    def next_step(self) -> Step | None:
        """Return the oldest step that has not been measured, if there is one."""
        behind = min(self._features.values(), key=lambda feature: feature.tried_ns, default=None)
        if behind is None or behind.tried_ns >= stamp_of(self._shots[-1]):
            return None
        end = self._shots[bisect_right(self._shots, behind.tried_ns, key=stamp_of)]
        ids = [
            number
            for number, feature in self._features.items()
            if feature.source is behind.source and feature.tried_ns < stamp_of(end)
        ]
        return Step(behind.source, end, ids)

    def measure(self, step: Step, expected: IntervalPrediction) -> Flow:
        """Measure v̄ for those of the step's features that can be tracked."""
        trackers = {number: self._features[number].tracker for number in step.ids}
        inward = self._corner_margin / step.end.camera.fx
        flow = measure_flow(step, trackers, expected, self._window, inward)
        tracked = set(flow.ids.tolist())
        for number in step.ids:
            feature = self._features[number]
            feature.tried_ns, feature.skipped = flow.stamp_ns, feature.skipped + 1
            if number in tracked or feature.skipped > MAX_SKIPPED:
                feature.source, feature.skipped = step.end, 0
        return flow
