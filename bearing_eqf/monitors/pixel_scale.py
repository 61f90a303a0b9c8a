"""Notices a detector whose pixels are not those of the camera's image."""

import statistics
from collections import deque

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.health import Health
from bearing_eqf.monitors.base import Monitor
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.rig.mounting import Mounting

_FLOWS, _RATIOS, _FEWEST = 64, 40, 15
_LEAST_STEP = 0.015  # radians; shorter ones are mostly the detector's noise
_TOLERANCE = 0.08


class PixelScaleMonitor(Monitor):
    """From one detection to the next, a feature must move as far as the image under it does.

    The gyro and the flow give the latter. In a resized image, every step is off by one factor.
    """

    def __init__(self, mounting: Mounting, health: Health) -> None:
        super().__init__(mounting, health)
        self._flows: dict[int, Flow] = {}  # by stamp
        self._previous: Bearings | None = None
        self._ratios: deque[float] = deque(maxlen=_RATIOS)

    def add_flow(self, flow: Flow) -> None:
        if flow.rate is not None:
            self._flows[flow.stamp_ns] = flow
            if len(self._flows) > _FLOWS:
                del self._flows[next(iter(self._flows))]

    def add_external(self, seen: Bearings) -> None:
        """One feature of each message is judged, since all share the factor."""
        previous, self._previous = self._previous, seen
        shared = previous and set(previous.ids.tolist()).intersection(seen.ids.tolist())
        if not (previous and shared):
            return
        number = min(shared)
        moved = self._travel(number, previous.stamp_ns, seen.stamp_ns)
        if moved is None or moved @ moved < _LEAST_STEP**2:
            return
        step = (
            seen.directions[seen.ids == number][0] - previous.directions[previous.ids == number][0]
        )
        self._ratios.append(float(step @ moved / (moved @ moved)))
        if len(self._ratios) < _FEWEST:
            return
        low, middle, high = statistics.quantiles(self._ratios)
        if low > 0 and abs(middle - 1) > max(_TOLERANCE, 1.5 * (high - low)):
            self.health.report(
                'detections.scale',
                f'The detections move {middle:.2f} times as far as the image does, so their '
                "pixels seem to be of a resized image, such as a network's input. Set "
                "detector.external.image_size and .resize, or publish the camera's own pixels.",
                error=True,
            )

    def _travel(self, number: int, start_ns: int, end_ns: int) -> np.ndarray | None:
        """∫ ḃ dt of a feature, if flow covers exactly this time."""
        moved = np.zeros(3)
        while end_ns > start_ns:
            flow = self._flows.get(end_ns)
            if not flow or flow.rate is None or number not in flow.ids or not flow.interval_ns > 0:
                return None
            row = flow.ids.tolist().index(number)
            velocity = flow.velocity[row] - sphere.cross(flow.rate, flow.directions[row])
            moved += velocity * (flow.interval_ns * 1e-9)
            end_ns -= flow.interval_ns
        return moved if end_ns == start_ns else None
