"""Takes the gyro's turn out of flow, at the times when the images were exposed."""

import math

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.differences import Differences
from bearing_eqf.observer.data.events import FlowEnd
from bearing_eqf.observer.data.samples import Flow
from bearing_eqf.observer.timing.exposures import ExposureTimes
from bearing_eqf.observer.timing.gyro import GyroHistory

_SAMPLED = 5  # features of each message from which the jitter is learnt


class Derotation:
    """Gives the attitude of each image, and each feature's step in the still frame."""

    def __init__(self, gyro: GyroHistory) -> None:
        self.exposures = ExposureTimes()
        self._gyro, self._newest_ns = gyro, 0
        self._differences = Differences()
        self._velocity = np.zeros(3)  # of the first feature by the steady rate, in the still frame

    def attitude(self, stamp_ns: int) -> np.ndarray:
        """Return Q at the exposure of the image with this stamp."""
        return self._gyro.attitude(self.exposures.exposure_ns(stamp_ns))

    def derotate(self, flow: Flow, start_ns: int, has_gyro: bool) -> FlowEnd:
        """Return the event for flow whose interval begins at `start_ns`."""
        assert flow.sigma is not None
        end_ns, dt = flow.stamp_ns, (flow.stamp_ns - start_ns) * 1e-9
        is_new, self._newest_ns = end_ns > self._newest_ns, max(end_ns, self._newest_ns)
        learns, ids = is_new and has_gyro, flow.ids[:_SAMPLED].tolist()
        starts = sphere.exp(flow.directions, flow.velocity * -dt)
        if flow.rate is None:  # it was derotated with this gyro, so there is nothing to redo
            earlier = later = self.attitude(end_ns)
        else:
            starts = starts.dot(self._gyro.rotation(flow.rate.tolist(), end_ns - start_ns).T)
            if learns and self.exposures.error_ns(end_ns):
                self._weigh_jitter(start_ns, end_ns, ids, starts, flow.directions)
            earlier, later = self.attitude(start_ns), self.attitude(end_ns)
        step = sphere.log(starts.dot(earlier.T), flow.directions.dot(later.T))
        # The filter goes by the stamps, so the step is scaled to the time between those.
        exposed_ns = self.exposures.exposure_ns(end_ns) - self.exposures.exposure_ns(start_ns)
        if 0 < exposed_ns != end_ns - start_ns:
            step = step * ((end_ns - start_ns) / exposed_ns)
        return FlowEnd(end_ns, start_ns, flow.ids, step, (flow.sigma * dt) ** 2, has_gyro)

    def _weigh_jitter(
        self, start_ns: int, end_ns: int, ids: list[int], starts: np.ndarray, ends: np.ndarray
    ) -> None:
        """Compare v̄ by the stamps as they are with v̄ by the steady rate."""
        gyro, exposures = self._gyro, self.exposures
        starts, ends = starts[:_SAMPLED], ends[:_SAMPLED]

        def velocity(start_error_ns: int, end_error_ns: int) -> np.ndarray:
            earlier = gyro.attitude(start_ns - start_error_ns)
            later = gyro.attitude(end_ns - end_error_ns)
            return (ends.dot(later.T) - starts.dot(earlier.T)) * (1e9 / (end_ns - start_ns))

        options = {
            error_ns: velocity(exposures.error_ns(start_ns), error_ns)
            for error_ns in exposures.possible_errors(start_ns, end_ns)
        }
        error_ns = min(options, key=lambda each: math.dist(options[each][0], self._velocity))
        exposures.set_error(end_ns, error_ns)
        raw, self._velocity = velocity(0, 0), options[error_ns][0]
        both = np.hstack([raw - options[error_ns], raw])
        self._differences = self._differences.after(start_ns, end_ns, ids, both)
        if pairs := self._differences.pairs:
            change = np.sort([second for _, second in pairs], axis=0)[len(pairs) // 2]
            self.exposures.add_evidence(end_ns, change[:3], change[3:])
