"""Names image stamps that jitter."""

from bearing_eqf.monitors.base import Monitor
from bearing_eqf.observer.data.samples import Flow

_NOTABLE = 0.001  # s RMS


class JitterMonitor(Monitor):
    def add_flow(self, flow: Flow) -> None:
        if (jitter := self.observer.derotation.exposures.jitter) > _NOTABLE:
            self.health.report(
                'image.jitter',
                f"The images' stamps jitter by {jitter * 1e3:.1f} ms, as they do when a driver "
                "stamps on arrival. That is corrected with the camera's steady rate. If the driver "
                'can stamp the time of capture, have it do so.',
            )
