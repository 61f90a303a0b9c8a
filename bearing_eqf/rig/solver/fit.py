"""The rig under which the gyro's turns satisfy the epipolar constraint best."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.rig.solver.epipolar import Epipolar, Linearized, newton_step, typical
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import PARTS, WIDTHS, Rig, Sizes
from bearing_eqf.rig.solver.pairs import Pairs
from bearing_eqf.rig.solver.work import Work

_LONGEST_STEP = np.repeat(Sizes(0.3, 0.03, 0.3, 0.3, 0.02, 0.2), WIDTHS)
_SETTLED = 0.001  # of the longest step
_BLOCKS = 12
_INSTANT = 0.004  # s: the gyro's mean over this long stands for its rate


@dataclass(frozen=True)
class Fit:
    """A rig, and each pair's share of the normal equations there."""

    rig: Rig
    turns: np.ndarray  # (P, 3, 3)
    cost: Linearized
    hessians: np.ndarray  # (P, 10, 10)
    gradients: np.ndarray  # (P, 10)

    @property
    def misfit(self) -> float:
        """That of a typical pair."""
        return typical(self.misfits)

    @property
    def misfits(self) -> np.ndarray:
        """(P,) in radians of the calibrated lens, so that a longer one gains nothing."""
        return self.cost.misfit * self.rig.focal

    def covariance(self) -> np.ndarray:
        """By the jackknife: how far the answer moves when one stretch of time is left out.

        The errors of corners in one image, and of neighbouring images, are not independent, so
        the inverse Hessian alone would promise far too much.
        """
        edges = np.linspace(0, len(self.turns), _BLOCKS, endpoint=False).astype(int)
        hessians = self.hessians.sum(0) - np.add.reduceat(self.hessians, edges)
        gradients = self.gradients.sum(0) - np.add.reduceat(self.gradients, edges)
        return (_BLOCKS - 1) * np.cov(newton_step(hessians, gradients).T, bias=True)


def refine(rig: Rig, pairs: Pairs, gyro: GyroLog, free: Collection[str], steps: int) -> Work[Fit]:
    """Gauss–Newton from `rig`, in the parts that are `free`."""
    epipolar, mask = Epipolar(len(pairs)), np.repeat([part in free for part in PARTS], WIDTHS)
    for count in range(steps):
        yield
        times = pairs.times + rig.offset
        turns = rig.rotation @ gyro.rotations(times, rig.scale, rig.bias) @ rig.rotation.T
        rates = rig.rates(gyro.mean_rates(times - _INSTANT / 2, times + _INSTANT / 2))
        rays, slopes = _rays(rig, pairs, gyro, rates, with_slopes='readout' in free)
        cost = epipolar.linearize(rays, turns, slopes)
        jacobians = _jacobians(rig, turns, rates, pairs, gyro)[..., : 3 + len(slopes)]
        jacobians *= (gyro.covers(*times)[:, None] & mask)[..., None]
        hessians = jacobians @ cost.hessian @ so3.transpose(jacobians)
        fit = Fit(rig, turns, cost, hessians, so3.rotate(jacobians, cost.gradient))
        step = newton_step(fit.hessians.sum(0), fit.gradients.sum(0))
        length = np.abs(step / _LONGEST_STEP).max()
        if length < _SETTLED and count > 1:  # the directions of travel need a few steps too
            break
        rig = rig.moved(step / max(1.0, length))
    return fit


def _rays(
    rig: Rig, pairs: Pairs, gyro: GyroLog, rates: np.ndarray, with_slopes: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rays as a true lens with a global shutter gives them; their slopes by these two parts."""
    rays = pairs.rays if rig.focal == 1 else pairs.refocused(rig.focal)
    if not (with_slopes or rig.readout):
        return rays, []
    # A row s is exposed s · readout after the stamp, and ω changes on the way.
    rows, times = pairs.rows[..., None], pairs.times + rig.offset
    reach = max(abs(rig.readout), _INSTANT) / 2
    change = gyro.mean_rates(times, times + reach) - gyro.mean_rates(times - reach, times)
    change = rig.scale * change @ rig.rotation.T
    by_readout = -rows * (rays @ so3.skew(rates) + rows * (rays @ so3.skew(change)))
    slopes = []
    if with_slopes:
        slopes = [by_readout, 100 * (pairs.refocused(1.01 * rig.focal) - rays)]
        slopes[1][0] += rays[0]  # for the factor in `Fit.misfits`
    return rays + rig.readout * by_readout, slopes


def _jacobians(
    rig: Rig, turns: np.ndarray, rates: np.ndarray, pairs: Pairs, gyro: GyroLog
) -> np.ndarray:
    """(P, 10, 5): how each unknown changes the δ in each pair's turn D exp(δ), and its rays."""
    jacobians = np.zeros((len(pairs), 10, 5))
    # As rows: δ = ρ (D − I) for a turn ρ of the rig, δ = (ω₁ − ω₀ D) dt for its offset, and
    # δ ≈ ½ Δt Δω Rᵀ (I + D) for its rate.
    by_offset = rates[1, :, None] - rates[0, :, None] @ turns
    by_rate = 0.5 * pairs.duration[..., None] * rig.rotation.T @ (np.eye(3) + turns)
    by_scale = rig.scale * gyro.mean_rates(*pairs.times + rig.offset)[:, None] @ by_rate
    jacobians[:, :8, :3] = np.concatenate([turns - np.eye(3), by_offset, by_scale, -by_rate], 1)
    jacobians[:, 8:, 3:] = np.eye(2)
    return jacobians
