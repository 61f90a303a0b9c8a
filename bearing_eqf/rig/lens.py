"""The field of view of an uncalibrated camera: how it is measured, and σ until then."""

import dataclasses
import math

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.observer.data.samples import Estimate
from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.solver.model import NARROW, Solution

# The standard deviation of the logarithm of a focal length that is only assumed. The 95 % region
# then holds every lens from 45° to 100°.
ASSUMED_SIGMA = 0.3


def field_of_view(solution: Solution, camera: Camera) -> float:
    """In degrees, if the solution's pairs were seen through `camera`, or 0 if it is not sure."""
    if solution.bounds.focal > NARROW.focal:
        return 0.0
    return math.degrees(2 * math.atan(camera.width / (2 * camera.fx * solution.rig.focal)))


def with_measured_lens(findings: Findings, solution: Solution, camera: Camera) -> Findings:
    """The lens is taken anew if it is now known better, or has clearly changed."""
    bound, degrees = solution.bounds.focal, field_of_view(solution, camera)
    is_better = not findings.field_of_view or bound < 0.8 * findings.focal_bound
    if degrees and (is_better or abs(math.log(solution.rig.focal)) > bound / 2):
        return dataclasses.replace(findings, field_of_view=degrees, focal_bound=bound)
    return findings


def with_assumed_lens(estimate: Estimate) -> Estimate:
    """Widen σ and remove the ranges. A wrong focal length moves a ray by sin θ cos θ times it."""
    x, y, z = estimate.directions.T
    sigma = np.hypot(estimate.sigma, ASSUMED_SIGMA * np.hypot(x, y) * z)
    return estimate.changed(sigma=sigma, range=None)
