"""Scores the newest value that a controller has against the truth at that instant."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from bearing_eqf.observer.data.samples import Bearings, Estimate

_SAME_INSTANT_NS = 100_000
_REORDER_NS = 2_000_000_000  # how far the streams may be out of step when they are added
_LOOP_NS = 500_000_000  # a stream that steps further back than this has started again
_STALE_NS = 10_000_000_000  # an output this old counts as none
_MAX_QUEUE = 4096
_MAX_IDS = 65_536


@dataclass(frozen=True)
class Score:
    """The errors of a run in radians. They are None where nothing could be compared."""

    samples: int  # true bearings, each id counted from its first estimate on
    filtered_rms: float | None
    held_rms: float | None  # of the newest detection, where `filtered_rms` is scored too
    missing: float  # share of the samples that had no estimate


class Scorer:
    """Scores a run in bounded memory.

    Add each stream in order, and keep all within two seconds of each other. For each truth,
    `listener(stamp_ns, filtered, held)` gets the RMS errors over its features, or NaN.
    """

    def __init__(self, listener: Callable[[int, float, float], None] | None = None) -> None:
        self._listener = listener
        self._estimates: deque[Estimate] = deque()
        self._measured: deque[tuple[int, Bearings]] = deque()
        self._truth: deque[Bearings] = deque()
        self._last_ns: dict[str, int] = {}
        # What the controller knows at the instant up to which the queues have been consumed.
        self._output: Estimate | None = None
        self._output_ids = b''
        self._rows: dict[int, int] = {}
        self._initiated: dict[int, None] = {}
        self._held: dict[int, tuple[int, list[float]]] = {}
        self._samples = 0
        self._counts, self._squares = [0, 0], [0.0, 0.0]  # filtered, held

    def add_estimate(self, estimate: Estimate) -> None:
        """An output, also one with no features."""
        self._check_clock('estimate', estimate.stamp_ns)
        self._estimates.append(estimate)
        oldest_ns = self._estimates[0].stamp_ns
        if estimate.stamp_ns - oldest_ns > _REORDER_NS or len(self._estimates) > _MAX_QUEUE:
            self._score_before(oldest_ns - _SAME_INSTANT_NS)
            self._take_estimates(oldest_ns)

    def add_measured(self, arrival_ns: int, measured: Bearings) -> None:
        """Detections, with the time at which they became available, on the camera's clock."""
        self._check_clock('measured', arrival_ns)
        self._measured.append((arrival_ns, measured))
        oldest_ns = self._measured[0][0]
        if arrival_ns - oldest_ns > 2 * _REORDER_NS or len(self._measured) > _MAX_QUEUE:
            self._score_before(oldest_ns)
            self._take_measured(oldest_ns)

    def add_truth(self, truth: Bearings) -> None:
        """True bearings at one instant."""
        self._check_clock('truth', truth.stamp_ns)
        self._truth.append(truth)
        self._score_before(truth.stamp_ns - _REORDER_NS)
        if len(self._truth) > _MAX_QUEUE:
            self._score(self._truth.popleft())

    def result(self) -> Score:
        """The score of all that was added. Call it at the end: it waits for no further outputs."""
        self._score_before(math.inf)
        filtered, held = map(_rms, self._squares, self._counts)
        return Score(
            self._samples,
            filtered if self._counts[0] else None,
            held if self._counts[1] else None,
            1 - self._counts[0] / self._samples if self._samples else 0.0,
        )

    def _check_clock(self, stream: str, stamp_ns: int) -> None:
        if stamp_ns < self._last_ns.get(stream, stamp_ns) - _LOOP_NS:
            # Truth far past the last output belongs to the previous pass, and is left out.
            self._score_before(self._last_ns.get('estimate', 0) + _LOOP_NS)
            for part in (self._estimates, self._measured, self._truth):
                part.clear()
            self._output, self._output_ids = None, b''
            self._last_ns, self._rows, self._initiated, self._held = {}, {}, {}, {}
        self._last_ns[stream] = stamp_ns

    def _take_estimates(self, until_ns: int) -> None:
        while self._estimates and self._estimates[0].stamp_ns <= until_ns:
            self._output = self._estimates.popleft()
            if (ids := self._output.ids.tobytes()) != self._output_ids:
                self._output_ids = ids
                self._rows = {key: row for row, key in enumerate(self._output.ids.tolist())}
                self._initiated = _bounded(self._initiated)
                self._initiated.update(dict.fromkeys(self._rows))

    def _take_measured(self, until_ns: int) -> None:
        while self._measured and self._measured[0][0] <= until_ns:
            _, measured = self._measured.popleft()
            self._held = _bounded(self._held)
            for key, ray in zip(measured.ids.tolist(), measured.directions.tolist(), strict=True):
                if key not in self._held or self._held[key][0] <= measured.stamp_ns:
                    self._held[key] = measured.stamp_ns, ray

    def _score_before(self, stamp_ns: float) -> None:
        while self._truth and self._truth[0].stamp_ns < stamp_ns:
            self._score(self._truth.popleft())

    def _score(self, truth: Bearings) -> None:
        self._take_estimates(truth.stamp_ns + _SAME_INSTANT_NS)
        self._take_measured(truth.stamp_ns)
        counted = [
            (key, ray)
            for key, ray in zip(truth.ids.tolist(), truth.directions.tolist(), strict=True)
            if key in self._initiated and math.isfinite(sum(ray))
        ]
        self._samples += len(counted)
        if self._output is None or truth.stamp_ns - self._output.stamp_ns > _STALE_NS:
            return
        rays = self._output.directions.tolist()
        tracked = [(key, ray) for key, ray in counted if key in self._rows]
        filtered = [_angle(rays[self._rows[key]], ray) for key, ray in tracked]
        held = [_angle(self._held[key][1], ray) for key, ray in tracked if key in self._held]
        errors = []
        for kind, angles in enumerate((filtered, held)):
            squares = math.hypot(*angles) ** 2
            self._squares[kind] += squares
            self._counts[kind] += len(angles)
            errors.append(_rms(squares, len(angles)))
        if self._listener:
            self._listener(truth.stamp_ns, *errors)


def _angle(a: list[float], b: list[float]) -> float:
    """`sphere.angle` in plain floats, since this runs at the gyro's rate."""
    return 2 * math.atan2(math.dist(a, b), math.hypot(a[0] + b[0], a[1] + b[1], a[2] + b[2]))


def _rms(squares: float, count: int) -> float:
    return math.sqrt(squares / count) if count else math.nan


def _bounded(by_id: dict) -> dict:
    """Forget the older half of the ids when there are too many."""
    return by_id if len(by_id) <= _MAX_IDS else dict(list(by_id.items())[-_MAX_IDS // 2 :])
