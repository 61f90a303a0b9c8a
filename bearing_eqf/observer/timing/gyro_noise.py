"""Measures how well the gyro predicts the image, and expresses that as the gyro's noise.

In the still frame, a feature's velocity should be smooth, because only its own motion is left.
Whatever changes at random from one image to the next is a turn that the gyro got wrong. A gyro that
vibrates, a camera that shakes on its mount and a stamp that jitters all look like that.
"""

import math
import statistics
from collections import deque

import numpy as np

from bearing_eqf.observer.data.events import MIN_GYRO_NOISE

WINDOW, MIN_SAMPLES = 25, 4  # images over which the medians are taken
SMOOTH_HERTZ = 2.5  # a target's own motion is taken to be slower than this
_MEDIAN_CHI2 = 2 * math.log(2)  # with the two degrees of freedom of a tangent


class Differences:
    """The first and second differences in time of some features' vectors."""

    def __init__(self) -> None:
        self._stamp_ns = 0
        self._previous: dict[int, tuple[np.ndarray, np.ndarray | None]] = {}

    def add(
        self, start_ns: int, end_ns: int, ids: list[int], vectors: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return both differences for each feature that had the two intervals before this one."""
        previous = self._previous if start_ns == self._stamp_ns else {}
        self._stamp_ns, self._previous, result = end_ns, {}, []
        for number, vector in zip(ids, vectors, strict=True):
            before, earlier_change = previous.get(number, (None, None))
            change = None if before is None else vector - before
            self._previous[number] = vector, change
            if change is not None and earlier_change is not None:
                result.append((change, change - earlier_change))
        return result


class GyroNoise:
    """`density` is the noise that explains the recent residuals, in rad/s/√Hz."""

    def __init__(self) -> None:
        self.density = MIN_GYRO_NOISE
        self._differences = Differences()
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=WINDOW)

    def add(
        self, start_ns: int, end_ns: int, ids: list[int], velocity: np.ndarray, sigma: list[float]
    ) -> None:
        """Take features' velocities (N, 3) in the still frame, and their σ, both in rad/s."""
        if not (differences := self._differences.add(start_ns, end_ns, ids, velocity)):
            return
        dt = (end_ns - start_ns) * 1e-9
        first = statistics.median_low([float(each @ each) for each, _ in differences])
        second = statistics.median_low([float(each @ each) for _, each in differences])
        self._samples.append((first * dt, second * dt, statistics.median_low(sigma) ** 2 * dt))
        if len(self._samples) < MIN_SAMPLES:
            return
        first, second, of_flow = map(statistics.median, zip(*self._samples, strict=True))
        # White noise of variance s gives these squares the means 2 s and 6 s. For smooth motion,
        # the second is at most `ratio` times the first, so that much of it is not counted.
        ratio = min((2 * math.pi * SMOOTH_HERTZ * dt) ** 2, 2.0)
        white = (second - ratio * first) / ((6 - 2 * ratio) * _MEDIAN_CHI2)
        self.density = math.sqrt(max(white - of_flow, MIN_GYRO_NOISE**2))
