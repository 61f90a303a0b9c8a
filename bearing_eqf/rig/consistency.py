"""Compares a measurement of the rig with the values in force, and decides what changes."""

import dataclasses

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.rig import formatting
from bearing_eqf.rig.findings import NAMES, Findings, from_parameter, to_parameter
from bearing_eqf.rig.mounting import Mounting
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import NARROW, USEFUL, Rig, Sizes, Solution
from bearing_eqf.rig.solver.solve import MIN_COVERED
from bearing_eqf.rig.solver.visual_rotation import MIN_SPREAD, VisualRotations

DISAGREES = 'imu.disagrees'
UNUSED = 'It is not used, and bearings come at frame rate.'
# An error of the scale this small is more likely the lens's, and correcting it would gain nothing.
_IGNORED = Sizes(0, 0, NARROW.scale, 0, 0, 0)
_HARMFUL = 0.5  # the share of the camera's turns that a gyro may get wrong and still be used
_CLEAR_CHANGE = 0.1  # rad/s: a change of rate that is clearly more than noise


def merge_solution(findings: Findings, solution: Solution, configured: Rig | None) -> Findings:
    """A part is taken anew if it is now known better, or has clearly changed.

    It replaces the configured value only if that lies outside its bound, so a rig that is right
    stays exactly as it is. `configured` is None if there is no rotation.
    """
    values, bounds, changed = dict(findings.values), dict(findings.bounds), {*findings.changed}
    rig = dataclasses.replace(solution.rig, readout=max(solution.rig.readout, 0.0))
    earlier = dataclasses.replace(rig, **{p: from_parameter(p, v) for p, v in values.items()})
    columns = solution.bounds, USEFUL, rig.distances(earlier), rig.distances(configured or Rig())
    for part, bound, useful, moved, off, ignored in zip(NAMES, *columns, _IGNORED, strict=False):
        if bound <= useful and (bound < bounds.get(part, np.inf) or moved > bound):
            values[part], bounds[part] = to_parameter(part, getattr(rig, part)), bound
            is_new = off > bound + ignored or (part == 'rotation' and not configured)
            changed = changed | {part} if is_new else changed - {part}
    return dataclasses.replace(
        findings, values=values, bounds=bounds, changed=tuple(sorted(changed))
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


def is_worse_than_none(rig: Rig, views: VisualRotations, gyro: GyroLog) -> bool:
    """For a gyro that no rig fits: whether taking out its turns adds to the motion of the view.

    A large object that turns by itself also fits no rig. But it seldom fills the view, and its
    motion is smooth and comes on top of the camera's.
    """
    covered = gyro.covers(*views.pairs.times + rig.offset)
    if np.count_nonzero(covered) < MIN_COVERED:  # a gyro that was silent is not a wrong one
        return False
    views = views.select(covered)
    pairs, seen = views.pairs, views.rates
    felt = rig.rates(gyro.mean_rates(*pairs.times + rig.offset))
    moved, differences = _change(seen), _change(seen - felt)
    if _change(felt) < 1e-9:  # dead, unless travel alone explains the view
        return bool((moved > _CLEAR_CHANGE).all())
    if _change(felt) < _CLEAR_CHANGE or moved[0] < MIN_SPREAD:  # it may be dirt before a blank wall
        return False
    # Corners that move with the gyro would be as far from the majority's turn as the gyro is.
    turns = so3.exp(seen[0] * pairs.duration)
    apart = np.quantile(np.linalg.norm(pairs.rays[0] @ turns - pairs.rays[1], axis=-1), 0.9, axis=1)
    gaps = np.linalg.norm((seen[0] - felt) * pairs.duration, axis=-1)
    quick = _change(np.diff(seen - felt, axis=1))
    is_worse = (differences > 1.2 * moved) & (quick > 0.7 * _change(np.diff(felt, axis=0)))
    return bool(np.median(apart - 0.4 * gaps) < 0 and is_worse.all())


def _change(rates: np.ndarray) -> np.ndarray:
    """How far (..., P, 3) rates typically are from their middle, so whatever their bias."""
    middle = np.median(rates, axis=-2, keepdims=True)
    return np.median(np.linalg.norm(rates - middle, axis=-1), axis=-1)
