"""Notices a video link that repeats its last picture under fresh stamps."""

import math

import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.monitors.base import Monitor
from bearing_eqf.observer.observer import Observer
from bearing_eqf.rig.mounting import Mounting

# A still scene without noise, as a simulator gives it, repeats too. So the gyro must show a turn
# that no bias explains: faster than the first of these, or changing by the second, in rad/s.
_BEYOND_BIAS, _CHANGE = 0.2, 0.05
_SIGMAS = 5.0  # by which it must also exceed what the gyro's vibration gives
_CONTRAST = 16  # grey levels; a black or saturated picture repeats whatever the camera does
_LASTING_NS = 200_000_000


class FrozenVideoMonitor(Monitor):
    """Once a picture has repeated during a turn, it counts as frozen until another comes."""

    def __init__(self, observer: Observer, mounting: Mounting) -> None:
        super().__init__(observer, mounting)
        self._previous: Frame | None = None
        self._since_ns: int | None = None  # the stamp of the first frozen frame
        self._first_rate: np.ndarray | None = None

    def rejects(self, stamp_ns: int) -> bool:
        return self._since_ns is not None and stamp_ns >= self._since_ns

    def add_frame(self, frame: Frame) -> None:
        previous, self._previous = self._previous, frame
        if not (previous and _repeats(previous.gray, frame.gray)):
            self._since_ns = self._first_rate = None
            return
        if self._since_ns is None:
            if not self._has_turned(previous.stamp_ns, frame.stamp_ns):
                return
            self._since_ns = frame.stamp_ns
        self.health.counts['image frozen'] += 1
        if frame.stamp_ns - self._since_ns >= _LASTING_NS:
            self.health.report(
                'image.frozen',
                'The video is frozen: the same picture comes under new stamps while the gyro '
                'turns, so it is not used. Check the camera, its link and its driver.',
                error=True,
            )

    def _has_turned(self, start_ns: int, end_ns: int) -> bool:
        """The gyro serves here even if its rotation is not known, since only the size matters."""
        stamps, rates = self.mounting.recent()
        between = (stamps > start_ns) & (stamps <= end_ns)
        if len(rates) < 3 or not between.any():
            return False
        rate = rates[between].mean(0)
        noise = _SIGMAS * np.diff(rates, 2, axis=0).std() / math.sqrt(3 * np.count_nonzero(between))
        if self._first_rate is None:
            self._first_rate = rate
        speed, change = math.hypot(*rate), math.dist(rate, self._first_rate)
        return max(speed - _BEYOND_BIAS, change - _CHANGE) >= noise


def _repeats(previous: np.ndarray, gray: np.ndarray) -> bool:
    sample = gray[::16, ::16]
    is_alike = np.array_equal(sample, previous[::16, ::16]) and np.ptp(sample) > _CONTRAST
    return bool(is_alike and np.array_equal(gray, previous))
