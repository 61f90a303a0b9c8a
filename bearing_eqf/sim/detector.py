"""A model of a slow detector, such as a neural network, made by corrupting the ground truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import Bearings
from bearing_eqf.sim.scenario import during
from bearing_eqf.sim.simulator import Truth

_SIZE_NOISE = 0.04  # of the width and of the height


@dataclass
class SlowDetector:
    """Pass every Truth to `step`, which returns each detection after its delay.

    Times are in seconds and angles in radians. `outages` are (start, end) pairs, counted from the
    first Truth.
    """

    rate: float = 5.0
    delay: float = 0.12
    noise: float = 0.002  # standard deviation per tangent axis
    outlier_share: float = 0.0  # of the features, each drawn by itself
    outlier_angle: float = 0.5  # outliers fall evenly within this angle of the truth
    outages: Sequence[tuple[float, float]] = ()
    seed: int = 0
    boxes: bool = False  # whether it gives the size of a target that has one

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng([self.seed, 5])
        self._first_ns: int | None = None
        self._period = -1
        self._pending: list[tuple[int, Bearings]] = []

    def step(self, truth: Truth) -> list[tuple[int, Bearings]]:
        """The (arrival_ns, detection) pairs that have arrived by the stamp of `truth`."""
        if self._first_ns is None:
            self._first_ns = truth.stamp_ns
        time = (truth.stamp_ns - self._first_ns) / 1e9
        period = int(time * self.rate + 1e-9)
        if period > self._period:
            self._period = period
            if truth.detectable.any() and not any(during(gap, time) for gap in self.outages):
                arrival_ns = truth.stamp_ns + round(self.delay * 1e9)
                seen = truth.bearings.take(truth.detectable)
                self._pending.append((arrival_ns, self.corrupt(seen)))
        due = [pair for pair in self._pending if pair[0] <= truth.stamp_ns]
        del self._pending[: len(due)]
        return due

    def corrupt(self, seen: Bearings) -> Bearings:
        """Add this detector's noise and outliers to true bearings."""
        directions = seen.directions
        count = len(directions)
        offsets = sphere.project(directions, self._rng.standard_normal((count, 3)))
        outliers = (
            sphere.normalize(offsets) * self.outlier_angle * self._rng.random((count, 1)) ** 0.5
        )
        is_outlier = self._rng.random((count, 1)) < self.outlier_share
        measured = sphere.exp(directions, np.where(is_outlier, outliers, self.noise * offsets))
        if seen.size is None or not self.boxes:
            return Bearings(seen.stamp_ns, seen.ids, measured)
        size = seen.size * np.exp(_SIZE_NOISE * self._rng.standard_normal((count, 2)))
        return Bearings(seen.stamp_ns, seen.ids, measured, None, size)
