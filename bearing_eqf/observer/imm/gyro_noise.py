"""Measures how well the gyro predicts the image, and expresses that as the gyro's noise.

In the still frame, a feature's velocity should be smooth, because only its own motion is left.
Whatever changes at random from one image to the next is a turn that the gyro got wrong. A gyro that
vibrates, a camera that shakes on its mount and a stamp that jitters all look like that.
"""

import math
import statistics
from typing import NamedTuple

from bearing_eqf.observer.data.differences import Differences
from bearing_eqf.observer.data.events import MIN_GYRO_NOISE, FlowEnd

WINDOW, MIN_SAMPLES = 25, 4  # images over which the medians are taken
FEATURES = 5  # of each image that are looked at
SMOOTH_HERTZ = 2.5  # a target's own motion is taken to be slower than this
# The flow's own noise is subtracted, and so is this many times as much over the root of the number
# of samples, which is what chance can add to a median.
CHANCE = 10.0
MAX_BOOST = 4.0  # of the variance, for a tone
_MEDIAN_CHI2 = 2 * math.log(2)  # with the two degrees of freedom of a tangent


class GyroNoise(NamedTuple):
    """`density` is the noise that explains the recent residuals, in rad/s/√Hz."""

    density: float = MIN_GYRO_NOISE
    differences: Differences = Differences()
    samples: tuple[tuple[float, float, float], ...] = ()

    def after(self, flow: FlowEnd) -> 'GyroNoise':
        if not flow.has_gyro:
            return GyroNoise()
        if flow.stamp_ns <= self.differences.stamp_ns:
            return self
        dt, ids = (flow.stamp_ns - flow.start_ns) * 1e-9, flow.ids[:FEATURES].tolist()
        velocity = flow.step[:FEATURES] / dt
        differences = self.differences.after(flow.start_ns, flow.stamp_ns, ids, velocity)
        if not differences.pairs:
            return self._replace(differences=differences)
        first = statistics.median_low([float(each.dot(each)) for each, _ in differences.pairs])
        second = statistics.median_low([float(each.dot(each)) for _, each in differences.pairs])
        of_flow = statistics.median_low(flow.variance[:FEATURES].tolist()) / dt
        samples = (*self.samples[1 - WINDOW :], (first * dt, second * dt, of_flow))
        if len(samples) < MIN_SAMPLES:
            return GyroNoise(self.density, differences, samples)

        # White noise of variance s gives these squares the means 2 s and 6 s. For smooth motion,
        # the second is at most `ratio` times the first, so that much of it is not counted.
        first, second, of_flow = map(statistics.median, zip(*samples, strict=True))
        ratio = min((2 * math.pi * SMOOTH_HERTZ * dt) ** 2, 2.0)
        white = (second - ratio * first) / ((6 - 2 * ratio) * _MEDIAN_CHI2)
        # A tone that aliases has more power than white noise with the same second difference.
        power = 1.5 * first**2 / (second * _MEDIAN_CHI2 + 1e-30)
        boost = min(max(power / white, 1), MAX_BOOST) if white > 0 else 1
        white = boost * (white - of_flow * (1 + CHANCE / math.sqrt(len(samples))))
        return GyroNoise(math.sqrt(max(white, MIN_GYRO_NOISE**2)), differences, samples)
