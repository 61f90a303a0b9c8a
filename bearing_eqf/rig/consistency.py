"""Compares a measurement of the rig with the values in force, and decides what changes."""

import dataclasses

import numpy as np

from bearing_eqf.rig import formatting
from bearing_eqf.rig.findings import NAMES, Findings, from_parameter, to_parameter
from bearing_eqf.rig.mounting import Mounting
from bearing_eqf.rig.notices import UNUSED
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import NARROW, USEFUL, Rig, Sizes, Solution
from bearing_eqf.rig.solver.solve import MIN_COVERED
from bearing_eqf.rig.solver.visual_rotation import VisualRotations

# An error of the scale this small is more likely the lens's, and correcting it would gain nothing.
_IGNORED = Sizes(0, 0, NARROW.scale, 0, 0, 0)
_HARMFUL = 0.5  # the share of the camera's turns that a gyro may get wrong and still be used
_CLEAR_CHANGE = 0.1  # rad/s: a change of rate that is clearly more than noise


def merge_solution(findings: Findings, solution: Solution, mounting: Mounting) -> Findings:
    """A part is taken anew if it is now known better, or has clearly changed.

    It replaces the configured value only if that lies outside its bound, so a rig that is right
    stays exactly as it is.
    """
    values, bounds, changed = dict(findings.values), dict(findings.bounds), {*findings.changed}
    rig = dataclasses.replace(solution.rig, readout=max(solution.rig.readout, 0.0))
    earlier = dataclasses.replace(rig, **{p: from_parameter(p, v) for p, v in values.items()})
    axis = findings.axis
    if axis and rig.axis is None and solution.is_useful:  # all axes replace one
        bounds = {}
    columns = solution.bounds, USEFUL, rig.distances(earlier), rig.distances(mounting.configured)
    for part, bound, useful, moved, off, ignored in zip(NAMES, *columns, _IGNORED, strict=False):
        if bound <= useful and (bound <= bounds.get(part, np.inf) or moved > bound):
            values[part], bounds[part] = to_parameter(part, getattr(rig, part)), bound
            is_new = off > bound + ignored
            if part == 'rotation':
                is_new |= not mounting.has_starting_rotation
                axis = () if rig.axis is None else tuple(rig.axis.tolist())
            changed = changed | {part} if is_new else changed - {part}
    return dataclasses.replace(
        findings,
        values=values,
        bounds=findings.bounds | bounds,
        changed=tuple(sorted(changed)),
        axis=axis,
    )


def describe_conflicts(findings: Findings, mounting: Mounting, gyro: GyroLog) -> tuple[str, str]:
    """A warning or an objection, if the findings contradict values that were given."""
    found = {part: from_parameter(part, findings.values[part]) for part in findings.changed}
    true = dataclasses.replace(mounting.configured, **found)
    offs = true.distances(mounting.configured)._asdict()
    wrong = [
        part
        for part in findings.changed
        if not mounting.is_open(part)
        and offs[part] > findings.bounds[part] + getattr(NARROW, part)
        and (part != 'rotation' or mounting.has_given_rotation)
    ]
    if not wrong:
        return '', ''
    message = 'The gyro disagrees with the images: ' + '; '.join(
        _disagreement(part, findings, mounting, offs[part]) for part in wrong
    )
    used = dataclasses.replace(true, **{p: getattr(mounting.configured, p) for p in wrong})
    remedy = 'Give what was measured, or set imu.estimate to all.'
    if _share_missed(used, true, gyro) > _HARMFUL:
        return '', f'{message}. {UNUSED} {remedy}'
    return f'{message}. {remedy}', ''


def _disagreement(part: str, findings: Findings, mounting: Mounting, off: float) -> str:
    value, hint = (
        findings.values[part],
        f'{formatting.size_text(part, off)} from the value in force',
    )
    if part == 'scale':
        hint = 'as for a gyro in deg/s' if abs(np.degrees(value) - 1) < 0.2 else 'another unit'
    elif part == 'rotation':
        inverse = Rig(from_parameter(part, value).T)
        if inverse.distances(mounting.configured).rotation < min(USEFUL.rotation, off / 4):
            hint = 'the inverse of the value in force'
    measurement = formatting.measurement_text(part, value, findings.bounds[part])
    return f'{NAMES[part]} measures {measurement}, {hint}'


def _share_missed(used: Rig, true: Rig, gyro: GyroLog) -> float:
    """How much of the change in the camera's rate the rig that is used gets wrong."""
    edges = np.arange(gyro.times[0], gyro.times[-1], 0.05) - true.offset
    felt, real = (
        rig.rates(gyro.mean_rates(edges[:-1] + rig.offset, edges[1:] + rig.offset))
        for rig in (used, true)
    )
    return float(np.sqrt((felt - real).var(0).sum() / (real.var(0).sum() + 1e-12)))


def is_dead(rig: Rig, views: VisualRotations, gyro: GyroLog) -> bool:
    """Whether the gyro's rate never changes while the camera's does, even allowing for travel."""
    times = rig.gyro_times(views.pairs.times)
    covered = gyro.covers(*times)
    if np.count_nonzero(covered) < MIN_COVERED:  # a gyro that was silent is not a wrong one
        return False
    is_constant = _change(gyro.mean_rates(*times[:, covered])) < 1e-9
    return bool(is_constant and (_change(views.rates[:, covered]) > _CLEAR_CHANGE).all())


def _change(rates: np.ndarray) -> np.ndarray:
    """How far (..., P, 3) rates typically are from their middle, so whatever their bias."""
    middle = np.median(rates, axis=-2, keepdims=True)
    return np.median(np.linalg.norm(rates - middle, axis=-1), axis=-1)
