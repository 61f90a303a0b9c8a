"""Notices a detector whose pixels are not those of the camera's image."""

import statistics
from collections import deque

from bearing_eqf.flow.history import FlowHistory
from bearing_eqf.monitors.base import Monitor
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.observer.observer import Observer
from bearing_eqf.rig.mounting import Mounting

_RATIOS, _FEWEST = 40, 15
_LEAST_STEP = 0.015  # radians; shorter ones are mostly the detector's noise
_TOLERANCE = 0.08


class PixelScaleMonitor(Monitor):
    """From one detection to the next, a feature must move as far as the image under it does.

    The gyro and the flow give the latter. In a resized image, every step is off by one factor.
    """

    def __init__(self, observer: Observer, mounting: Mounting) -> None:
        super().__init__(observer, mounting)
        self._flows = FlowHistory()
        self._previous: Bearings | None = None
        self._ratios: deque[float] = deque(maxlen=_RATIOS)

    def add_flow(self, flow: Flow) -> None:
        self._flows.add(flow)

    def add_external(self, seen: Bearings) -> None:
        """One feature of each message is judged, since all share the factor."""
        previous, self._previous = self._previous, seen
        shared = previous and set(previous.ids.tolist()).intersection(seen.ids.tolist())
        if not (previous and shared):
            return
        number = min(shared)
        path = self._flows.path(number, previous.stamp_ns, seen.stamp_ns)
        if not path or path[0][0] != previous.stamp_ns:
            return
        moved = path[1][-1]
        if moved @ moved < _LEAST_STEP**2:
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
