"""Checks that name the cause of a fault. To add one, write a `Monitor` and list it below."""

from bearing_eqf.camera.frame import Frame
from bearing_eqf.monitors.base import Monitor
from bearing_eqf.monitors.frozen import FrozenVideoMonitor
from bearing_eqf.monitors.jitter import JitterMonitor
from bearing_eqf.monitors.pixel_scale import PixelScaleMonitor
from bearing_eqf.monitors.vibration import VibrationMonitor
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.observer.observer import Observer
from bearing_eqf.rig.mounting import Mounting

MONITORS = (FrozenVideoMonitor, PixelScaleMonitor, JitterMonitor, VibrationMonitor)


class AllMonitors(Monitor):
    """Runs one of each kind of monitor."""

    def __init__(self, observer: Observer, mounting: Mounting) -> None:
        super().__init__(observer, mounting)
        self._monitors = [kind(observer, mounting) for kind in MONITORS]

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
