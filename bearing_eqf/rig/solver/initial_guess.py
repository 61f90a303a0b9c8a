"""Initial guesses for the fit, found without prior knowledge of the gyro's axes or units."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from bearing_eqf.geometry import so3, sphere
from bearing_eqf.rig.solver.epipolar import nearest_rotation
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import Rig
from bearing_eqf.rig.solver.pairs import Pairs

REACH = 0.6  # seconds searched on either side of each guess of the offset
_STEP = 0.01
_MIN_SEPARATION = 0.08  # seconds between the time offsets of two initial guesses
_HALF_TURN = np.diag([-1.0, -1.0, 1.0])


def initial_guesses(
    pairs: Pairs,
    visual: np.ndarray,
    gyro: GyroLog,
    guesses: Sequence[float],
    rotation: np.ndarray | None = None,
) -> Iterator[Rig]:
    """Yield rigs at the few time offsets where the gyro best matches the images.

    `visual` holds the (P, 3) angular velocities that the images show, in rad/s. `guesses` are the
    time offsets to search around, in seconds. If `rotation` is given, every rig has it.
    """
    grids = [np.round(np.arange(guess - REACH, guess + REACH, _STEP) / _STEP) for guess in guesses]
    offsets = np.unique(np.concatenate(grids)) * _STEP
    times = pairs.times[:, None] + offsets[:, None]
    covered = gyro.covers(*times)
    useful = covered.sum(1) >= max(0.6 * covered.sum(1).max(), 3)
    offsets, covered, raw = offsets[useful], covered[useful], gyro.mean_rates(*times[:, useful])
    for sign in (1.0, -1.0) if rotation is None else (1.0,):
        rotations, scales, biases, unexplained = _align(visual, sign * raw, covered, rotation)
        for _ in range(3):
            if not np.isfinite(unexplained).any():
                break
            best = unexplained.argmin()
            unexplained[np.abs(offsets - offsets[best]) <= _MIN_SEPARATION] = np.inf
            rig = Rig(
                rotations[best], offsets[best].item(), sign * scales[best].item(), biases[best]
            )
            yield rig
            if rotation is None:
                # Circling a point behind the scene moves the image against the pan and the tilt.
                yield dataclasses.replace(rig, rotation=_HALF_TURN @ rig.rotation)


def _align(
    visual: np.ndarray, raw: np.ndarray, covered: np.ndarray, rotation: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    """Solve visual ≈ R (scale · raw − bias) for the gyro's rates (O, P, 3) at each of O offsets.

    This is the orthogonal Procrustes problem, reweighted against pairs that were badly tracked.
    Returns the rotations, scales and biases, and the fraction of the variance that is unexplained.
    """
    weights = covered[..., None] * 1.0
    for _ in range(3):
        weights /= weights.sum(1, keepdims=True)
        visual_mean, raw_mean = so3.transpose(weights) @ visual, so3.transpose(weights) @ raw
        y, x = visual - visual_mean, raw - raw_mean
        moments = so3.transpose(y * weights) @ x
        rotations = nearest_rotation(moments) if rotation is None else 0 * moments + rotation
        size = so3.transpose(weights) @ sphere.dot(y, y) + 1e-30
        scales = np.sqrt(size / (so3.transpose(weights) @ sphere.dot(x, x) + 1e-30))
        residuals = y - scales * x @ so3.transpose(rotations)
        squares = sphere.dot(residuals, residuals)
        unexplained = so3.transpose(weights) @ squares / size
        weights = covered[..., None] / (squares + 4 * np.median(squares, 1, keepdims=True) + 1e-30)
    biases = scales * raw_mean - visual_mean @ rotations
    return rotations, scales.ravel(), biases[:, 0], unexplained.ravel()
