"""Fits the rig so that the gyro's rotations best satisfy the epipolar constraint."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.rig.solver.epipolar import Epipolar, Linearized, newton_step, typical
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import PARTS, WIDTHS, Rig, Sizes
from bearing_eqf.rig.solver.pairs import Pairs
from bearing_eqf.rig.solver.resumable import Resumable

_MAX_STEP = np.repeat(Sizes(0.3, 0.03, 0.3, 0.3, 0.02, 0.2, 0.01), WIDTHS)
_CONVERGED = 0.001  # as a fraction of the largest step
_HELD = 1e12  # the weight of a prior that keeps a parameter where it is
BLOCKS = 12  # of consecutive pairs, whose errors are taken to be independent
_RATE_WINDOW = 0.004  # seconds over which the gyro is averaged to give its rate at one time


@dataclass(frozen=True)
class Fit:
    """A rig, and each pair's terms of the normal equations at that rig."""

    rig: Rig
    turns: np.ndarray  # (P, 3, 3)
    cost: Linearized
    hessians: np.ndarray  # (P, 11, 11)
    gradients: np.ndarray  # (P, 11)

    @property
    def misfit(self) -> float:
        """The misfit of a typical pair, in radians."""
        return typical(self.misfits)

    @property
    def misfits(self) -> np.ndarray:
        """The misfits (P,) in radians, scaled so that a longer focal length does not lower them."""
        return self.cost.misfit * self.rig.focal

    @property
    def serial_correlation(self) -> float:
        """How alike neighbouring pairs' residual turns are: about 0 for noise, and up to 1."""
        steps, gradients = self._residual_turns(), -self.cost.gradient[:, :3]
        return float(np.vdot(steps[1:], gradients[:-1]) / (np.vdot(steps, gradients) + 1e-30))

    @property
    def turn_misfit(self) -> float:
        """The part of the misfit that a free turn for each pair would remove, up to a factor."""
        squares = (self._residual_turns() * -self.cost.gradient[:, :3]).sum(1)
        return self.misfit * float(np.sqrt(np.median(squares)))

    def _residual_turns(self) -> np.ndarray:
        return newton_step(self.cost.hessian[:, :3, :3].mean(0), self.cost.gradient[:, :3])

    def covariance(self) -> np.ndarray:
        """Estimate the (11, 11) covariance by a block jackknife, leaving out one span at a time.

        Errors are correlated within an image and between neighbouring images, so the inverse
        Hessian alone would be far too optimistic.
        """
        edges = np.linspace(0, len(self.turns), BLOCKS, endpoint=False).astype(int)
        hessians = self.hessians.sum(0) - np.add.reduceat(self.hessians, edges)
        gradients = self.gradients.sum(0) - np.add.reduceat(self.gradients, edges)
        return (BLOCKS - 1) * np.cov(newton_step(hessians, gradients).T, bias=True)


def refine(
    rig: Rig, pairs: Pairs, gyro: GyroLog, free: Collection[str], steps: int
) -> Resumable[Fit]:
    """Take up to `steps` Gauss–Newton steps from `rig`, changing only the parts in `free`."""
    epipolar, mask = Epipolar(len(pairs)), np.repeat([part in free for part in PARTS], WIDTHS)
    for count in range(steps):
        yield
        times = rig.gyro_times(pairs.times)
        turns = rig.rotation @ gyro.rotations(times, rig.scale, rig.bias) @ rig.rotation.T
        rates = rig.rates(gyro.mean_rates(times - _RATE_WINDOW / 2, times + _RATE_WINDOW / 2))
        rays, derivatives = _rays(rig, pairs, gyro, rates, with_derivatives='readout' in free)
        cost = epipolar.linearize(rays, turns, derivatives)
        jacobians = _jacobians(rig, turns, rates, pairs, gyro)[..., : 3 + len(derivatives)]
        jacobians *= (gyro.covers(*times)[:, None] & mask)[..., None]
        hessians = jacobians @ cost.hessian @ so3.transpose(jacobians)
        if rig.axis is not None:  # hold what cannot be seen: a turn about it, and a bias across it
            hessians[:, :3, :3] += _HELD * rig.rotation @ rig.projection @ rig.rotation.T
            hessians[:, 5:8, 5:8] += _HELD * (np.eye(3) - rig.projection)
        fit = Fit(rig, turns, cost, hessians, so3.rotate(jacobians, cost.gradient))
        step = newton_step(fit.hessians.sum(0), fit.gradients.sum(0))
        length = np.abs(step / _MAX_STEP).max()
        if length < _CONVERGED and count > 1:  # the translations need a few steps too
            break
        rig = rig.updated(step / max(1.0, length))
    return fit


def _rays(
    rig: Rig, pairs: Pairs, gyro: GyroLog, rates: np.ndarray, with_derivatives: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the rays (2, P, N, 3), corrected for the rig's readout time and focal length.

    If asked, also return their derivatives with respect to those two.
    """
    rays = pairs.rays if rig.focal == 1 else pairs.refocused(rig.focal)
    if not (with_derivatives or rig.readout):
        return rays, []
    # A row s is exposed s · readout after the stamp, and ω changes on the way.
    rows, times = pairs.rows[..., None], rig.gyro_times(pairs.times)
    reach = max(abs(rig.readout), _RATE_WINDOW) / 2
    change = gyro.mean_rates(times, times + reach) - gyro.mean_rates(times - reach, times)
    change = rig.scale * change @ rig.rotation.T
    by_readout = -rows * (rays @ so3.skew(rates) + rows * (rays @ so3.skew(change)))
    derivatives = []
    if with_derivatives:
        derivatives = [by_readout, 100 * (pairs.refocused(1.01 * rig.focal) - rays)]
        derivatives[1][0] += rays[0]  # for the factor in `Fit.misfits`
    return rays + rig.readout * by_readout, derivatives


def _jacobians(
    rig: Rig, turns: np.ndarray, rates: np.ndarray, pairs: Pairs, gyro: GyroLog
) -> np.ndarray:
    """Return (P, 11, 5): the derivatives of each pair's δ, readout and focal length by the rig.

    δ is the perturbation of the pair's rotation, D exp(δ).
    """
    jacobians = np.zeros((len(pairs), 11, 5))
    # As rows: δ = ρ (D − I) for a turn ρ of the rig, δ = (ω₁ − ω₀ D) dt for its offset, and
    # δ ≈ ½ Δt Δω Rᵀ (I + D) for its rate.
    by_offset = rates[1, :, None] - rates[0, :, None] @ turns
    by_rate = 0.5 * pairs.duration[..., None] * rig.rotation.T @ (np.eye(3) + turns)
    by_scale = rig.scale * gyro.mean_rates(*rig.gyro_times(pairs.times))[:, None] @ by_rate
    jacobians[:, :8, :3] = np.concatenate([turns - np.eye(3), by_offset, by_scale, -by_rate], 1)
    jacobians[:, 8:10, 3:] = np.eye(2)
    jacobians[:, 10, :3] = by_offset[:, 0] * pairs.times[0, :, None]
    return jacobians
