"""Rough rigs to start the fit from, found without any guess of the axes or the units."""

from collections.abc import Iterator, Sequence

import numpy as np

from bearing_eqf.rig.epipolar import nearest_rotation
from bearing_eqf.rig.fit import Rig
from bearing_eqf.rig.gyro import GyroLog
from bearing_eqf.rig.pairs import Pairs

REACH = 0.6  # seconds searched on either side of each guess of the offset
_STEP = 0.01
_APART = 0.08  # seconds between the offsets of two starts
_HALF_TURN = np.diag([-1.0, -1.0, 1.0])


def align(seen: np.ndarray, raw: np.ndarray, sign: float, offset: float) -> tuple[Rig, float]:
    """The rig with seen ≈ R (scale · raw − bias), and the share of `seen` that it misses.

    `sign` is that of the scale. This is the orthogonal Procrustes problem, reweighted against
    pairs that were badly tracked.
    """
    weights = np.ones(len(seen))
    for _ in range(3):
        weights /= weights.sum()
        seen_mean, raw_mean = weights @ seen, weights @ raw
        y, x = seen - seen_mean, raw - raw_mean
        rotation = nearest_rotation(sign * (y.T * weights) @ x)
        size = weights @ (y * y).sum(1) + 1e-30
        scale = sign * np.sqrt(size / (weights @ (x * x).sum(1) + 1e-30))
        squares = ((y - scale * x @ rotation.T) ** 2).sum(1)
        left = weights @ squares / size
        weights = 1 / (squares + 4 * np.median(squares) + 1e-30)
    return Rig(rotation, offset, float(scale), scale * raw_mean - seen_mean @ rotation), float(left)


def starts(
    pairs: Pairs, seen: np.ndarray, gyro: GyroLog, guesses: Sequence[float]
) -> Iterator[Rig]:
    """The rigs at the few offsets where the gyro best matches the (P, 3) rates `seen`."""
    grids = [np.round(np.arange(guess - REACH, guess + REACH, _STEP) / _STEP) for guess in guesses]
    offsets = np.unique(np.concatenate(grids)) * _STEP
    covered = gyro.covers(pairs.start + offsets[:, None], pairs.end + offsets[:, None])
    useful = covered.sum(1) >= max(0.6 * covered.sum(1).max(), 3)
    for sign in (1.0, -1.0):
        found = []
        for offset, known in zip(offsets[useful], covered[useful], strict=True):
            raw = gyro.mean_rates(pairs.start[known] + offset, pairs.end[known] + offset)
            found.append(align(seen[known], raw, sign, float(offset)))
        rigs = [rig for rig, _ in sorted(found, key=lambda match: match[1])]
        for _ in range(3):
            if rigs:
                best = rigs[0]
                rigs = [rig for rig in rigs if abs(rig.offset - best.offset) > _APART]
                yield best
                # Circling a point behind the scene moves the image against the pan and the tilt.
                yield Rig(_HALF_TURN @ best.rotation, best.offset, best.scale, best.bias)
