"""Which features are to be followed between which of the kept frames, and by what."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from bearing_eqf.camera.frame import Shot, stamp_of
from bearing_eqf.camera.projection import size_in_pixels
from bearing_eqf.config.core import FlowSettings
from bearing_eqf.flow import inset
from bearing_eqf.flow.boxes import BoxFollower
from bearing_eqf.flow.points import PointFollower
from bearing_eqf.flow.velocity import Follower, Step, measure_flow
from bearing_eqf.observer.data.samples import Flow, IntervalPrediction

MAX_STORED_BYTES = 256 * 2**20
MAX_SKIPPED = 2  # frames that a feature may fail in and still be picked up from before them
LESSON_NS = 90_000_000  # detections that follow sooner than this have nothing new to show


@dataclass
class _Feature:
    follower: Follower
    source: Shot  # the next flow is measured from here
    tried_ns: int  # the newest frame that it was followed into, or failed in
    next_lesson_ns: int = 0
    skipped: int = 0


class FlowTracker:
    """Measures flow where it is told that the features are.

    It keeps the recent frames. A detection that comes late takes its feature back to its own frame,
    from where flow is measured again, unless it only confirms the way that a box went. With
    `corners`, the features are those of one flat target, and their patches lie inside it.
    """

    def __init__(self, settings: FlowSettings, max_delay: float, corners: bool = False) -> None:
        self._window = settings.window | 1
        self._inset = 0.9 * self._window * corners  # pixels
        self._max_delay_ns = int(max_delay * 1e9)
        self._shots: list[Shot] = []
        self._features: dict[int, _Feature] = {}

    def keep(self, shot: Shot) -> None:
        """Take a frame that is newer than the last, and as large."""
        shots, frame = self._shots, shot.frame
        shots.append(shot)
        most = MAX_STORED_BYTES // (frame.gray.size * (1 if frame.bgr is None else 4))
        oldest_ns = frame.stamp_ns - self._max_delay_ns
        while len(shots) > 2 and (stamp_of(shots[0]) < oldest_ns or len(shots) > most):
            del shots[0]

    @property
    def newest_stamps(self) -> tuple[int, int]:
        """Of the last two frames, between which most flow is measured."""
        return stamp_of(self._shots[-2:][0]), stamp_of(self._shots[-1])

    def lessons(self, tracks: IntervalPrediction) -> list[Step]:
        """Go on with these tracks only.

        Returns what `learn` is to be shown, as the steps that start at the frames of detections.
        """
        detected_ns = dict(zip(tracks.ids.tolist(), tracks.detected_ns.tolist(), strict=True))
        self._features = {n: f for n, f in self._features.items() if n in detected_ns}
        shots, last = self._shots, len(self._shots) - 1
        due: dict[int, list[int]] = {}
        for number, stamp_ns in detected_ns.items():
            if number not in self._features or stamp_ns >= self._features[number].next_lesson_ns:
                index = min(bisect_left(shots, stamp_ns, key=stamp_of), last)
                due.setdefault(index, []).append(number)
        return [Step(shots[n], shots[min(n + 1, last)], ids) for n, ids in due.items()]

    def learn(self, lesson: Step, known: IntervalPrediction) -> None:
        """Take what the features look like in the frame of their detection, and go back there."""
        (frame, camera), wanted = lesson.start, set(lesson.ids)
        known = inset.moved_inwards(known, self._inset / camera.fx)[0]
        pixels, jacobians = camera.linearize(known.directions)
        sizes = size_in_pixels(known.size, jacobians)
        columns = known.ids.tolist(), pixels.tolist(), sizes.tolist(), jacobians @ known.attitude.T
        for number, pixel, size, jacobian in zip(*columns, strict=True):
            if number not in wanted or not math.isfinite(sum(pixel + size)):
                continue
            feature = self._features.get(number)
            if not feature or isinstance(feature.follower, BoxFollower) != bool(size[0]):
                follower = BoxFollower() if size[0] else PointFollower(self._window)
                feature = self._features[number] = _Feature(follower, lesson.start, frame.stamp_ns)
            # However late and frequent the detections are, no frame is measured more than twice.
            feature.next_lesson_ns = max(frame.stamp_ns + LESSON_NS, feature.tried_ns)
            if isinstance(feature.follower, PointFollower):
                feature.follower.learn(frame, pixel, jacobian)
            elif feature.follower.learn(frame, pixel, size, feature.source.frame):
                continue
            feature.source, feature.tried_ns, feature.skipped = lesson.start, frame.stamp_ns, 0

    def next_step(self) -> Step | None:
        """The oldest that is still to be measured."""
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
        """v̄ of those of the step's features that can be followed."""
        followers = {number: self._features[number].follower for number in step.ids}
        inward = self._inset / step.end.camera.fx
        flow = measure_flow(step, followers, expected, self._window, inward)
        followed = set(flow.ids.tolist())
        for number in step.ids:
            feature = self._features[number]
            feature.tried_ns, feature.skipped = flow.stamp_ns, feature.skipped + 1
            if number in followed or feature.skipped > MAX_SKIPPED:
                feature.source, feature.skipped = step.end, 0
        return flow
