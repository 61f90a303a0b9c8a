"""Compares the gyro with one feature's motion in the image, on every frame."""

import math

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.differences import Differences
from bearing_eqf.observer.data.samples import Flow

MIN_RATE = 0.1  # rad/s: a smaller error does little harm, and a slower turn proves nothing
MEMORY_NS = 250_000_000
MIN_NOISE = 0.06  # rad/s between two images: less noise than this costs under 0.15°
MARGIN = 4.0  # by which the gyro's squared error must be the larger, since it also bridges outages
_PACE = np.array([1, 1, 0.4, 0.4])  # a noise level needs a longer mean


class FeatureEvidence:
    """Keeps running means of −ḃ · (ω × b), |ω × b|², |Δḃ|² and |Δ²v̄|²."""

    def __init__(self) -> None:
        self._stamp_ns, self._horizon = 0, 1.0
        self._differences, self._means = Differences(), np.zeros(4)

    def add(self, flow: Flow, rate: np.ndarray, delay_ns: int) -> None:
        """`rate` is the gyro's mean ω, which may differ from the one that was taken out."""
        assert flow.rate is not None
        if flow.stamp_ns <= self._stamp_ns:
            return
        turn = sphere.cross(rate, flow.directions[0])
        image = flow.velocity[0] - sphere.cross(flow.rate, flow.directions[0])
        span = flow.stamp_ns - flow.interval_ns, flow.stamp_ns
        changes = self._means[2:]
        vectors = np.array([[image, image + turn]])
        self._differences = self._differences.after(*span, flow.ids[:1].tolist(), vectors)
        for first, second in self._differences.pairs:
            # One jump is no noise, so each sample is limited.
            squares = first[0] @ first[0], second[1] @ second[1]
            changes = np.minimum(squares, 4 * changes + MIN_NOISE**2)
        gain = min((flow.stamp_ns - self._stamp_ns) / MEMORY_NS, 0.5)
        self._means += (
            gain * _PACE * (np.array([-image @ turn, turn @ turn, *changes]) - self._means)
        )
        self._stamp_ns, self._horizon = flow.stamp_ns, delay_ns / flow.interval_ns + 0.5

    def weight(self, now_ns: int) -> float:
        """Return the gyro's weight, or NaN unless there is recent flow during a turn."""
        if now_ns - self._stamp_ns > MEMORY_NS or self._means[1] < MIN_RATE**2:
            return math.nan
        return float(self._means[0] / self._means[1])

    def roughness(self, now_ns: int) -> float:
        """Return more than 1 if the gyro's noise spoils the prediction more than it helps.

        Over n frames, white noise adds a squared error of n |Δ²v̄|² / 6. Without the gyro, the
        image's acceleration adds n⁴ |Δḃ|² / 4.
        """
        if now_ns - self._stamp_ns > MEMORY_NS:
            return 0.0
        without_gyro = max(self._horizon**3 / 2, 1) * self._means[2]
        return float(self._means[3] / 3 / (MARGIN * without_gyro + MIN_NOISE**2))
