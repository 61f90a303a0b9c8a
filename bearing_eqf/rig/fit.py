"""The rig under which the gyro's turns satisfy the epipolar constraint best."""

from dataclasses import dataclass, replace

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.rig.epipolar import Epipolar, newton_step, typical
from bearing_eqf.rig.gyro import GyroLog
from bearing_eqf.rig.pairs import Pairs

# The parts of a step, or of a covariance: radians about the camera's axes, seconds, the
# logarithm of the scale, and rad/s.
ROTATION, OFFSET, SCALE, BIAS = slice(0, 3), slice(3, 4), slice(4, 5), slice(5, 8)
_LONGEST_STEP = np.array([0.3, 0.3, 0.3, 0.03, 0.3, 0.3, 0.3, 0.3])
_BLOCKS = 12


@dataclass(frozen=True)
class Rig:
    """ω_camera(t) = rotation (scale · raw(t + offset) − bias). A scale below 0 mirrors."""

    rotation: np.ndarray
    offset: float
    scale: float
    bias: np.ndarray

    def moved(self, step: np.ndarray) -> 'Rig':
        """The rig after a step in all eight unknowns."""
        return Rig(
            so3.exp(step[ROTATION]) @ self.rotation,
            self.offset + step[OFFSET].item(),
            self.scale * np.exp(step[SCALE]).item(),
            self.bias + step[BIAS],
        )

    def turns(self, pairs: Pairs, gyro: GyroLog) -> np.ndarray:
        """(P, 3, 3): how the camera turned during each pair, if this rig is right."""
        start, end = pairs.start + self.offset, pairs.end + self.offset
        return self.rotation @ gyro.rotations(start, end, self.scale, self.bias) @ self.rotation.T


@dataclass(frozen=True)
class Fit:
    """A rig, and each pair's share of the normal equations there."""

    rig: Rig
    turns: np.ndarray  # (P, 3, 3)
    hessians: np.ndarray  # (P, 8, 8)
    gradients: np.ndarray  # (P, 8)
    misfits: np.ndarray  # (P,) radians

    @property
    def misfit(self) -> float:
        """That of a typical pair."""
        return typical(self.misfits)

    def covariance(self) -> np.ndarray:
        """By the jackknife: how far the answer moves when one stretch of time is left out.

        The errors of corners in one image, and of neighbouring images, are not independent, so
        the inverse Hessian alone would promise far too much.
        """
        edges = np.linspace(0, len(self.misfits), _BLOCKS, endpoint=False).astype(int)
        hessians = self.hessians.sum(0) - np.add.reduceat(self.hessians, edges)
        gradients = self.gradients.sum(0) - np.add.reduceat(self.gradients, edges)
        return (_BLOCKS - 1) * np.cov(newton_step(hessians, gradients).T, bias=True)


def refine(rig: Rig, pairs: Pairs, gyro: GyroLog, steps: int) -> Fit:
    """Gauss–Newton from `rig`."""
    epipolar = Epipolar(pairs)
    for _ in range(steps):
        turns = rig.turns(pairs, gyro)
        cost = epipolar.linearize(turns)
        jacobians = _jacobians(rig, turns, pairs, gyro)
        covered = gyro.covers(pairs.start + rig.offset, pairs.end + rig.offset)
        jacobians[~covered] = 0
        hessians = jacobians @ cost.hessian @ so3.transpose(jacobians)
        fit = Fit(rig, turns, hessians, so3.rotate(jacobians, cost.gradient), cost.misfit)
        step = newton_step(fit.hessians.sum(0), fit.gradients.sum(0))
        rig = rig.moved(step / max(1.0, np.abs(step / _LONGEST_STEP).max()))
    return fit


def _jacobians(rig: Rig, turns: np.ndarray, pairs: Pairs, gyro: GyroLog) -> np.ndarray:
    """(P, 8, 3): the δ in D exp(δ) by which each unknown changes each pair's turn D."""
    start, end = pairs.start + rig.offset, pairs.end + rig.offset
    later = replace(rig, offset=rig.offset + 1e-4).turns(pairs, gyro)
    by_offset = 1e4 * so3.vee(so3.transpose(turns) @ later)
    # As rows: δ = ρ (D − I) for a turn ρ of the rig, and δ ≈ ½ Δt Δω Rᵀ (I + D) for its rate.
    by_rate = 0.5 * pairs.duration[..., None] * rig.rotation.T @ (np.eye(3) + turns)
    by_scale = rig.scale * gyro.mean_rates(start, end)[:, None] @ by_rate
    return np.concatenate([turns - np.eye(3), by_offset[:, None], by_scale, -by_rate], axis=1)
