"""Measures how much older a detector's results are than their stamps say, and corrects that.

A detector that stamps on receipt or on publishing gives positions from an earlier image. From one
detection to a later one, a feature must move as the image under it does. So the lag is the shift
in time at which the detections' steps best match the flow.
"""

from collections import deque

import numpy as np

from bearing_eqf.flow.history import FlowHistory
from bearing_eqf.health import Health
from bearing_eqf.observer.data.samples import Bearings, Flow

LAGS_NS = np.arange(0, 501, 10) * 1_000_000
BASELINE_NS = 200_000_000  # between the two detections of a step, so that it outweighs their noise
PERIOD_NS = 70_000_000  # between two steps
STEPS, MIN_STEPS = 50, 8
# Another lag is adopted if it lowers the logarithm of the squared errors by this much in all, and
# by this much for each step.
MIN_GAIN, MIN_MEAN_GAIN = 12.0, 0.5
NOISE_FLOOR = 0.001**2  # rad²: no error counts as smaller


class DetectorLag:
    """`correct` gives each detection's true stamp, and `add` takes it with its own."""

    def __init__(self, health: Health, lag_ns: int = 0) -> None:
        self.lag_ns = lag_ns
        self._health, self._flows = health, FlowHistory()
        self._seen: deque[tuple[int, Bearings]] = deque(maxlen=64)  # with the detector's stamps
        self._compared_ns = 0
        self._errors: deque[np.ndarray] = deque(maxlen=STEPS)  # squared, for each lag

    def add_flow(self, flow: Flow) -> None:
        self._flows.add(flow)

    def correct(self, stamp_ns: int) -> int:
        """Return the stamp of the image that a detection with this stamp was made from."""
        if not (self.lag_ns and stamp_ns > self.lag_ns):
            return stamp_ns
        self._health.report(
            'detections.lag',
            f'The detections are {self.lag_ns * 1e-6:.0f} ms older than their stamps say, which is '
            "corrected. Have the detector copy its image's header, and not stamp on receipt or on "
            'publishing.',
        )
        stamp_ns, frames = stamp_ns - self.lag_ns, self._flows.stamps
        if frames and min(frames) <= stamp_ns <= max(frames):
            return min(frames, key=lambda frame_ns: abs(frame_ns - stamp_ns))
        return stamp_ns

    def add(self, stamp_ns: int, seen: Bearings) -> None:
        """Take detections with their own stamp, and compare those that flow has reached."""
        self._seen.append((stamp_ns, seen))
        reached = [each for each in self._seen if each[0] <= self._flows.newest_ns]
        if not reached or reached[-1][0] < self._compared_ns + PERIOD_NS:
            return
        self._compared_ns = end_ns = reached[-1][0]
        earlier = [each for each in reached if each[0] <= end_ns - BASELINE_NS]
        if earlier and (errors := self._compare(earlier[-1], reached[-1])) is not None:
            self._errors.append(errors)
            self._choose_lag()

    def _compare(self, start: tuple[int, Bearings], end: tuple[int, Bearings]) -> np.ndarray | None:
        """Return the squared error of one feature's step for each lag, if flow covers them all."""
        (start_ns, before), (end_ns, after) = start, end
        shared = set(before.ids.tolist()).intersection(after.ids.tolist())
        if not shared:
            return None
        number = min(shared)
        last_ns = min(each for each in self._flows.stamps if each >= end_ns)
        path = self._flows.path(number, start_ns - LAGS_NS[-1], last_ns)
        if not path or path[0][0] > start_ns - LAGS_NS[-1]:
            return None
        stamps, places = np.array(path[0]) - end_ns, path[1]
        times = np.array([[start_ns - end_ns], [0]]) - LAGS_NS
        moved = np.array([np.interp(times, stamps, axis) for axis in places.T])
        step = after.directions[after.ids == number][0] - before.directions[before.ids == number][0]
        return np.square(moved[:, 1] - moved[:, 0] - step[:, None]).sum(0)

    def _choose_lag(self) -> None:
        if len(self._errors) < MIN_STEPS:
            return
        errors = np.array(self._errors)
        noise = max(np.sort(errors, 0)[len(errors) // 2].min(), NOISE_FLOOR)
        costs = np.log(errors + noise).sum(0)
        best, present = int(costs.argmin()), int(LAGS_NS.searchsorted(self.lag_ns))
        # Once there is a lag, no evidence is needed to refine it.
        needed = 0 if self.lag_ns else max(MIN_GAIN, MIN_MEAN_GAIN * len(errors))
        if costs[present] - costs[best] > needed:
            self.lag_ns = int(LAGS_NS[best])
