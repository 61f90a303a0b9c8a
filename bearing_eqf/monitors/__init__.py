"""Checks that name the cause of a fault. To add one, write a `Monitor` and list it below."""

from bearing_eqf.camera.frame import Frame
from bearing_eqf.health import Health
from bearing_eqf.monitors.base import Monitor
from bearing_eqf.monitors.frozen import FrozenVideoMonitor
from bearing_eqf.monitors.pixel_scale import PixelScaleMonitor
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.rig.mounting import Mounting

MONITORS = (FrozenVideoMonitor, PixelScaleMonitor)


class AllMonitors(Monitor):
    """Runs one of each kind of monitor."""

    def __init__(self, mounting: Mounting, health: Health) -> None:
        super().__init__(mounting, health)
        self._monitors = [kind(mounting, health) for kind in MONITORS]

    def add_frame(self, frame: Frame) -> None:
        for monitor in self._monitors:
            monitor.add_frame(frame)

    def add_flow(self, flow: Flow) -> None:
        for monitor in self._monitors:
            monitor.add_flow(flow)

    def add_external(self, seen: Bearings) -> None:
        for monitor in self._monitors:
            monitor.add_external(seen)

    def rejects(self, stamp_ns: int) -> bool:
        return any(monitor.rejects(stamp_ns) for monitor in self._monitors)
