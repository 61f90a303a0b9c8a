"""Recognises a camera that is mounted square to its IMU, which takes very little motion."""

import itertools

import numpy as np

from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.visual_rotation import MIN_SPREAD

MIN_PAIRS = 7
MAX_UNEXPLAINED = 0.1  # the share of the variance that a mount 20° from square leaves
MIN_RATIO = 5.0  # by which every other rotation must fit worse, at whatever time offset
_OFFSETS = np.arange(-0.5, 0.505, 0.01)  # s
_USUAL_OFFSET = 0.15  # s: beyond this, the gyro is of no use until the offset is measured

_SIGNED_PERMUTATIONS = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
SQUARE_ROTATIONS = _SIGNED_PERMUTATIONS[np.linalg.det(_SIGNED_PERMUTATIONS) > 0]


def find_square_rotation(times: np.ndarray, seen: np.ndarray, gyro: GyroLog) -> np.ndarray | None:
    """Return the one of the 24 square rotations that clearly fits best, if there is one.

    `times` (2, P) are the pairs' on the gyro's clock, and `seen` (P, 3) their angular velocities.
    Only changes of rate are compared, which neither a bias nor steady travel affects.
    """
    offsets = _OFFSETS[gyro.covers(*(times[:, None] + _OFFSETS[:, None])).all(1)]
    changes = np.diff(seen, axis=0)
    power = np.vdot(changes, changes)
    if len(seen) < MIN_PAIRS or not len(offsets) or power < len(changes) * MIN_SPREAD**2:
        return None
    felt = np.diff(gyro.mean_rates(*(times[:, None] + offsets[:, None])), axis=1)
    agreement = (changes.T @ felt).reshape(-1, 9) @ SQUARE_ROTATIONS.reshape(-1, 9).T
    unexplained = 1 + (np.square(felt).sum((1, 2))[:, None] - 2 * agreement) / power
    by_rotation = unexplained.min(0)
    best, second = by_rotation.argsort()[:2]
    is_clear = by_rotation[best] < min(MAX_UNEXPLAINED, by_rotation[second] / MIN_RATIO - 0.01)
    is_usable = abs(offsets[unexplained[:, best].argmin()]) < _USUAL_OFFSET
    return SQUARE_ROTATIONS[best] if is_clear and is_usable else None
