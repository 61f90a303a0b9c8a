"""How far each detection lies from the bearing that was published for its instant."""

import bisect
from collections import deque

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.rows import match
from bearing_eqf.observer.data.samples import Bearings, Estimate
from bearing_eqf.report.decimation import Envelope

_OUTPUTS, _WAITING = 2048, 64
_LONGEST_STEP_NS = 250_000_000  # between two outputs that are interpolated


class Residuals:
    """Residuals in degrees: each message's `largest` over time, and the `median` of recent ones."""

    def __init__(self) -> None:
        self.largest = Envelope(2)  # of the accepted detections, and of the rejected
        self._outputs: deque[Estimate] = deque(maxlen=_OUTPUTS)
        self._waiting: deque[tuple[float, Bearings, np.ndarray]] = deque(maxlen=_WAITING)
        self._recent: deque[float] = deque(maxlen=10_000)

    @property
    def median(self) -> float | None:
        return float(np.median(self._recent)) if self._recent else None

    def add_measured(self, seconds: float, measured: Bearings, accepted: np.ndarray) -> None:
        self._waiting.append((seconds, measured, np.asarray(accepted, bool)))

    def add_estimate(self, estimate: Estimate) -> None:
        if self._outputs and estimate.stamp_ns <= self._outputs[-1].stamp_ns:
            self._outputs.clear()
        self._outputs.append(estimate)
        while self._waiting and self._waiting[0][1].stamp_ns <= estimate.stamp_ns:
            self._compare(*self._waiting.popleft())

    def _compare(self, seconds: float, seen: Bearings, accepted: np.ndarray) -> None:
        index = bisect.bisect_left(self._outputs, seen.stamp_ns, key=lambda each: each.stamp_ns)
        earlier, later = self._outputs[index - 1], self._outputs[index]
        step_ns = later.stamp_ns - earlier.stamp_ns
        if not 0 < step_ns <= _LONGEST_STEP_NS:
            return
        (before, was), (after, stays) = match(seen.ids, earlier.ids), match(seen.ids, later.ids)
        both = was & stays
        if not both.any():
            return
        share = (seen.stamp_ns - earlier.stamp_ns) / step_ns
        rays = (1 - share) * earlier.directions[before] + share * later.directions[after]
        degrees = np.degrees(sphere.angle(sphere.normalize(rays), seen.directions)).tolist()
        kinds = (np.flatnonzero(both & kind).tolist() for kind in (accepted, ~accepted))
        largest = [max((degrees[row] for row in rows), default=np.nan) for rows in kinds]
        self.largest.add(seconds, largest)
        self._recent.append(float(np.fmax.reduce(largest)))
