"""Decides within a few images whether the gyro is worth using.

The measure is the gyro's weight: the factor by which its turns best predict those of the image. It
is 1 for a good gyro. Below one half, taking out its turns adds more motion than it removes.
"""

import functools
import math
from collections import deque

import numpy as np

from bearing_eqf.rig.feature_evidence import MIN_RATE, FeatureEvidence
from bearing_eqf.rig.solver.epipolar import fit_pure_rotations, typical
from bearing_eqf.rig.solver.fit import refine
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import Rig
from bearing_eqf.rig.solver.pairs import Pair, Pairs
from bearing_eqf.rig.solver.resumable import run_to_completion
from bearing_eqf.rig.solver.visual_rotation import estimate_visual_rotations

DROP_BELOW, RESTORE_ABOVE = 0.55, 0.8  # weights; the gap between them prevents chatter
SIGNIFICANCE = 3.0  # standard errors by which the weight must be below 1
MIN_PAIRS, DROP_PAIRS, RESTORE_PAIRS = 3, 4, 12  # over which the weight is taken
HISTORY = 30  # pairs whose mean rate is taken out, and with it the gyro's bias


class Agreement:
    """Weighs the gyro by the features' flow and by the background, and drops it if both say so.

    Neither suffices. A camera that follows its target sees no motion of the features, and a large
    moving object can pass for the background. Only noise is clear from the features alone.
    """

    def __init__(self) -> None:
        self.is_dropped = False
        self._pairs: deque[Pair] = deque(maxlen=HISTORY)
        self._rates: deque[np.ndarray] = deque(maxlen=HISTORY)
        self._is_doubtful = False
        self.features = FeatureEvidence()

    def restore(self) -> None:
        self.is_dropped, self.features = False, FeatureEvidence()

    def forget_pairs(self) -> None:
        self._pairs.clear()
        self._rates.clear()

    def add_pair(self, pair: Pair) -> None:
        self._pairs.append(pair)
        self._rates.append(fit_pure_rotations(pair.rays[:, None])[0] / pair.seconds)

    def visual_rates(self, origin_ns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the recent pairs' times (2, P) in seconds, and their rates (P, 3) in rad/s."""
        stamps = np.array([(pair.start_ns, pair.end_ns) for pair in self._pairs]).T
        return (stamps - origin_ns) * 1e-9, np.array(self._rates)

    def needs_pairs(self, now_ns: int) -> bool:
        """Whether a decision may be near, so that pairs should come at their full rate."""
        features = self.features
        return (
            self.is_dropped
            or self._is_doubtful
            or features.weight(now_ns) < DROP_BELOW
            or features.roughness(now_ns) > 1
        )

    def update(
        self, rig: Rig, gyro: GyroLog, origin_ns: int, noise_density: float, knows_bias: bool
    ) -> None:
        """Judge this rig by the newest pairs. The gyro's times count from `origin_ns`."""
        times, seen = self.visual_rates(origin_ns)
        times = rig.gyro_times(times)
        rows = np.flatnonzero(gyro.covers(*times))
        if len(rows) < MIN_PAIRS or rows[-1] < len(seen) - MIN_PAIRS:
            return
        seen, felt = seen[rows], rig.rates(gyro.mean_rates(*times[:, rows]))
        recent = slice(-(RESTORE_PAIRS if self.is_dropped else DROP_PAIRS), None)
        seen, felt = (seen - seen.mean(0))[recent], (felt - felt.mean(0))[recent]
        pairs = [self._pairs[row] for row in rows[recent]]
        # An unknown bias is fitted too, which takes more pairs.
        tested = pairs if knows_bias else [self._pairs[row] for row in rows[-2 * DROP_PAIRS :]]
        fits = functools.partial(_fits, rig, tested, gyro, origin_ns, knows_bias)
        power = np.vdot(felt, felt) + 1e-12
        weight = np.vdot(seen, felt) / power
        roughness = self.features.roughness(pairs[-1].end_ns)
        if self.is_dropped:
            if roughness < 0.3 and power > len(felt) * (MIN_RATE / 2) ** 2:
                self.is_dropped = not (weight > RESTORE_ABOVE or fits())
            return
        errors = np.square(seen - felt).sum(1)
        self._is_doubtful = errors[-1] > max(MIN_RATE**2, 0.5 * felt[-1] @ felt[-1])
        standard_error = noise_density / math.sqrt(pairs[-1].seconds * power)
        self.is_dropped = roughness > 1 or bool(
            weight < min(DROP_BELOW, 1 - SIGNIFICANCE * standard_error)
            and min(np.median(errors), power / len(felt)) > MIN_RATE**2
            and not self.features.weight(pairs[-1].end_ns) > RESTORE_ABOVE
            and not fits()
        )


def _fits(rig: Rig, pairs: list[Pair], gyro: GyroLog, origin_ns: int, knows_bias: bool) -> bool:
    """Whether travel explains what the gyro does not, as when the camera circles what it sees."""
    stacked = Pairs.stack(pairs, origin_ns)
    views = run_to_completion(estimate_visual_rotations(stacked))
    free, steps = ((), 3) if knows_bias else (('bias',), 6)
    fit = run_to_completion(refine(rig, stacked, gyro.projected(rig.projection), free, steps))
    return typical(fit.misfits / views.allowed) < 1
