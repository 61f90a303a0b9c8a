"""Names vibration, which the observer measures as the gyro's noise."""

from bearing_eqf.monitors.base import Monitor
from bearing_eqf.observer.data.samples import Flow
from bearing_eqf.observer.observer import Observer
from bearing_eqf.rig.mounting import Mounting

_NOTABLE = 0.006  # rad/s/√Hz, which costs about 0.1° at a usual camera's delay
_TOO_SMALL = 4.0  # the factor by which a given noise may be exceeded
_LASTING_NS = 2 * 10**9


class VibrationMonitor(Monitor):
    def __init__(self, observer: Observer, mounting: Mounting) -> None:
        super().__init__(observer, mounting)
        self._calm_ns = 0  # the newest flow with little noise

    def add_flow(self, flow: Flow) -> None:
        density, given = self.observer.gyro_noise, self.observer.settings.gyro_noise
        is_notable = self.observer.has_gyro and density > max(_NOTABLE, _TOO_SMALL * given)
        if not (is_notable and self._calm_ns):
            self._calm_ns = flow.stamp_ns
        elif flow.stamp_ns - self._calm_ns > _LASTING_NS:
            remedy = (
                'Remove observer.gyro_noise, which is far less.' if given else 'σ allows for it.'
            )
            self.health.report(
                'imu.vibration',
                f'The camera or the gyro vibrates: they differ by {density:.2g} rad/s/√Hz. '
                f'{remedy} For better bearings, put both on one damped mount.',
            )
