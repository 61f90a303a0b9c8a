"""Notices a video link that repeats its last picture under fresh stamps."""

import math

import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.health import Health
from bearing_eqf.rig.mounting import Mounting

# A still scene without noise, as a simulator gives it, repeats too. So the gyro must show a turn
# that no bias explains: faster than the first of these, or changing by the second, in rad/s.
_BEYOND_BIAS, _CHANGE = 0.2, 0.05
_CONTRAST = 16  # grey levels; a black or saturated picture repeats whatever the camera does
_LASTING_NS = 200_000_000


class FreezeWatch:
    """Once a picture has repeated during a turn, it counts as frozen until another comes."""

    def __init__(self, mounting: Mounting, health: Health) -> None:
        self.since_ns: int | None = None  # stamp of the first frozen frame
        self._mounting, self._health = mounting, health
        self._first_rate: np.ndarray | None = None

    def is_frozen(self, previous: Frame, frame: Frame) -> bool:
        """Take two consecutive frames."""
        sample = frame.gray[::16, ::16]
        repeats = np.array_equal(sample, previous.gray[::16, ::16]) and np.ptp(sample) > _CONTRAST
        if not (repeats and np.array_equal(frame.gray, previous.gray)):
            self.since_ns = self._first_rate = None
            return False
        # The gyro serves here even if its rotation is not known, since only the size matters.
        stamps, rates = self._mounting.recent()
        between = (stamps > previous.stamp_ns) & (stamps <= frame.stamp_ns)
        if not between.any():
            return self.since_ns is not None
        rate = rates[between].mean(0)
        if self._first_rate is None:
            self._first_rate = rate
        if self.since_ns is None:
            if math.hypot(*rate) < _BEYOND_BIAS and math.dist(rate, self._first_rate) < _CHANGE:
                return False
            self.since_ns = frame.stamp_ns
        self._health.counts['image frozen'] += 1
        if frame.stamp_ns - self.since_ns >= _LASTING_NS:
            self._health.report(
                'image.frozen',
                'The video is frozen: the same picture comes under new stamps while the gyro '
                'turns, so it is not used. Check the camera, its link and its driver.',
                error=True,
            )
        return True
