"""The gyro's recent samples as they came, and whether they come often and soon enough."""

import statistics
from array import array
from bisect import bisect_left
from collections import deque

import numpy as np

from bearing_eqf.formats.imu import Rate
from bearing_eqf.observer.timing.clock import GYRO_JUMP_NS

# Bearings come with the gyro's samples. So one that is slower than this does worse than the images,
SLOWEST_PERIOD_NS = 75_000_000
# and so does one whose newest sample is typically this much older than an image that just came.
LATEST_NS = 15_000_000
_BLOCKS = 10  # into which a second is cut, to average vibration out
_TRIM_EVERY = 1024  # samples
_LEADS, _FEWEST_LEADS = 45, 12  # images
RAISE_THE_RATE = (
    "Have it send each sample at once, at 50 Hz or more: in the IMU's driver or, for MAVROS, with "
    "the service set_message_interval or the autopilot's stream rates."
)


class Samples:
    """On the IMU's own clock and axes."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds  # for which they are kept
        # Another thread may read them. So they are replaced together, and rates grow first.
        self._record = array('q'), array('d')
        self._long_steps = self._step_ns = self._stepped_ns = self._last_ns = 0
        self._image_stamps: list[int] = []  # since the newest sample
        self._leads: deque[int] = deque(maxlen=_LEADS)

    def add(self, stamp_ns: int, rate: Rate) -> None:
        """A stamp that steps back is left out or, if it goes far back, starts the record anew."""
        stamps, rates = self._record
        step_ns = stamp_ns - stamps[-1] if stamps else 1
        if step_ns <= 0:
            if step_ns > -GYRO_JUMP_NS:
                return
            stamps, rates = self._record = array('q'), array('d')
        elif self._image_stamps and step_ns <= GYRO_JUMP_NS:  # a long pause is no lateness
            self._leads.extend(image_ns - stamps[-1] for image_ns in self._image_stamps)
        self._image_stamps.clear()
        # A bundle that was stamped on arrival is a burst between two long steps. It is stale too.
        ends_burst, self._last_ns = step_ns > 20 * self._last_ns, step_ns
        if step_ns > SLOWEST_PERIOD_NS // (1 + ends_burst):
            follows = abs(stamps[-1] - self._stepped_ns) < step_ns // 2
            self._long_steps = self._long_steps * follows + 1
            self._step_ns, self._stepped_ns = stamp_ns - self._stepped_ns, stamp_ns
        elif self._long_steps and abs(stamp_ns - self._stepped_ns) > 2 * SLOWEST_PERIOD_NS:
            self._long_steps = 0
        rates.extend(rate)
        stamps.append(stamp_ns)
        if not len(stamps) % _TRIM_EVERY:
            count = bisect_left(stamps, stamp_ns - int(self.seconds * 1e9))
            self._record = stamps[count:], rates[3 * count :]

    def note_image(self, stamp_ns: int) -> None:
        """An image has come. It counts with the next sample, so a dead gyro is not a late one."""
        if self._record[0] and len(self._image_stamps) < _FEWEST_LEADS:
            self._image_stamps.append(stamp_ns)

    @property
    def slow_rate(self) -> float:
        """The rate in Hz if it is too low, else 0. One long step is only a gap."""
        return 1e9 / self._step_ns if self._long_steps > 1 else 0.0

    @property
    def lead_ns(self) -> int | None:
        """How far an image's stamp typically is ahead of the newest sample's, if that is known."""
        return statistics.median_low(self._leads) if len(self._leads) >= _FEWEST_LEADS else None

    @property
    def newest_ns(self) -> int:
        stamps = self._record[0]
        return stamps[-1] if stamps else 0

    def mean_rate(self, start_ns: int, end_ns: int) -> np.ndarray | None:
        """Return the mean (3,) of the samples in this interval, or None if it has none."""
        stamps, rates = self._record
        first, end = bisect_left(stamps, start_ns), bisect_left(stamps, end_ns)
        if end == first:
            return None
        return np.array([sum(rates[3 * first + n : 3 * end : 3]) for n in range(3)]) / (end - first)

    def variation(self) -> float:
        """Return how much the rate varied in the last second, less vibration, as an RMS."""
        rates = self.since(self.newest_ns - 10**9)[1]
        size = len(rates) // _BLOCKS
        if not size:
            return 0.0
        return float(np.sqrt(rates[: size * _BLOCKS].reshape(_BLOCKS, -1, 3).mean(1).var(0).sum()))

    def since(self, stamp_ns: int) -> tuple[np.ndarray, np.ndarray]:
        """Stamps (N,) and rates (N, 3)."""
        stamps, rates = self._record
        first, end = bisect_left(stamps, stamp_ns), len(stamps)
        return np.array(stamps[first:end]), np.reshape(rates[3 * first : 3 * end], (-1, 3))
