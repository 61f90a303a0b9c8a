"""The field of view of an uncalibrated camera: how it is measured, and σ until then."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.observer.data.samples import Estimate
from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.solver.epipolar import fit_pure_rotations
from bearing_eqf.rig.solver.fit import BLOCKS
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import NARROW, Rig
from bearing_eqf.rig.solver.pairs import Pairs
from bearing_eqf.rig.solver.solve import MIN_COVERED

# The standard deviation of the logarithm of a focal length that is only assumed. The 95 % region
# then holds every lens from 45° to 100°.
ASSUMED_SIGMA = 0.3
_MAX_FACTOR = 4.0  # by which a measured focal length may differ from the assumed one
_MAX_SCALE = 4.0  # a gyro scale beyond this is one of units, and no wrong lens explains it
_SYSTEMATIC_ERROR = 0.02  # from the gyro's gain, and from the lever arm of the turns


class Lens(NamedTuple):
    """A measured lens."""

    field_of_view: float  # degrees
    factor: float  # its focal length over that of the camera that the pairs were seen through
    bound: float  # 95 %, as a share of the focal length


def measure_lens(rig: Rig, pairs: Pairs, gyro: GyroLog) -> Lens | None:
    """Find the focal length at which the image pans and tilts as fast as the gyro says.

    The rig's solver goes by perspective instead, which an unknown distortion spoils. Only changes
    of the rates are compared here, so that the bias and steady travel drop out.
    """
    pairs = pairs.select(gyro.covers(*rig.gyro_times(pairs.times)))
    if len(pairs) < MIN_COVERED:
        return None
    felt = np.diff(rig.rates(gyro.mean_rates(*rig.gyro_times(pairs.times)))[:, :2], axis=0)
    if 1 / _MAX_SCALE < rig.scale < _MAX_SCALE:  # it is the lens that is unknown, not rad/s
        felt /= rig.scale
    power, factor = np.vdot(felt, felt) + 1e-12, 1.0
    for _ in range(3):
        turns = fit_pure_rotations(pairs.refocused(factor))
        seen = np.diff((turns / pairs.duration)[:, :2], axis=0)
        factor *= (slope := float(np.vdot(seen, felt) / power))
        if not 1 / _MAX_FACTOR < factor < _MAX_FACTOR:
            return None
    shares = ((seen - slope * felt) * felt).sum(1) / power
    # Travel lasts for several pairs, so their errors are also summed in blocks.
    blocks = [block.sum() for block in np.array_split(shares, BLOCKS)]
    bound = math.hypot(3 * max(math.hypot(*shares), math.hypot(*blocks)), _SYSTEMATIC_ERROR)
    angle = 2 * math.atan(pairs.camera.width / (2 * pairs.camera.fx * factor))
    return Lens(math.degrees(angle), factor, bound) if bound <= NARROW.focal else None


def with_lens(findings: Findings, lens: Lens) -> Findings:
    """The lens is taken anew only if it has clearly changed, since each change moves the rays."""
    if findings.field_of_view and abs(math.log(lens.factor)) < lens.bound / 2:
        return findings
    return dataclasses.replace(findings, field_of_view=lens.field_of_view, focal_bound=lens.bound)


def with_assumed_lens(estimate: Estimate) -> Estimate:
    """Widen σ and remove the ranges. A wrong focal length moves a ray by sin θ cos θ times it."""
    x, y, z = estimate.directions.T
    sigma = np.hypot(estimate.sigma, ASSUMED_SIGMA * np.hypot(x, y) * z)
    return estimate.changed(sigma=sigma, range=None)
