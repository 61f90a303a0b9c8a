"""Estimates the rig and its uncertainty from pairs of images, or explains why it cannot.

`calibrate` runs this once on a recording, and the running pipeline on its recent pairs.
"""

import contextlib
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError
from bearing_eqf.rig.solver.epipolar import Epipolar, typical
from bearing_eqf.rig.solver.fit import Fit, refine
from bearing_eqf.rig.solver.gyro import GyroLog, spread
from bearing_eqf.rig.solver.initial_guess import REACH, initial_guesses
from bearing_eqf.rig.solver.model import PARTS, PLACES, USEFUL, Rig, Sizes, Solution
from bearing_eqf.rig.solver.resumable import Resumable
from bearing_eqf.rig.solver.visual_rotation import MIN_SPREAD, MOTION, VisualRotations

MIN_PAIRS, MIN_COVERED = 20, 14  # a time offset may leave some without gyro samples
_GYRO_PARTS = PARTS[:4]
_STEADY_PARTS = PARTS[:6]  # the drift is fitted only where the data demand it
_TIMING = 'offset', 'scale', 'bias'
_MAX_MISFIT_RATIO = 0.7  # of the misfit that is allowed; right rigs give 0.1 to 0.4
_AMBIGUITY_RATIO = 1.15  # a fit within this factor of the best misfit cannot be ruled out
_SYSTEMATIC = 0.15  # a serial correlation of the residuals from which smoothing is tried
_SMOOTHINGS = 0.2, 0.27, 0.37, 0.5  # s; a window that is a third off hardly fits better than none
_GAIN = 0.8  # a drift or a smoothing must lower the misfit of the turns by this factor
_BRISK = 0.25  # rad/s: in slower turns, those errors outweigh the signs of the focal length
_MAX_SECOND_AXIS = 0.3  # of the first, for motion that counts as being about one axis
_MIN_STATIC_FRACTION = 0.8  # of the corners must be static for the bias estimate to be used
# The jackknife cannot see errors that are constant throughout a recording: a principal point that
# is off by a pixel or two, the tracker's own bias, and gyro axes that differ in gain or are not
# orthogonal.
_SYSTEMATIC_ERROR = Sizes(math.radians(0.4), 0.0005, 0.01, 0.002, 0.002, 0.01, 2e-5)


def solve(
    views: VisualRotations, gyro: GyroLog, guesses: Sequence[float], known: Rig | None = None
) -> Resumable[Solution]:
    """Calibrate, searching the time offset around each of `guesses`. Raises InputError.

    A `known` rig is tried first.
    """
    times = max(
        (views.pairs.times + guess for guess in guesses), key=lambda t: gyro.covers(*t).sum()
    )
    if error := views.excitation_error(gyro.mean_rates(*times[:, _covered(gyro, times)])):
        raise error
    if known and (solution := (yield from _refine_known(known, views, gyro, _STEADY_PARTS))):
        return solution
    return (yield from _search(views, gyro, guesses, _STEADY_PARTS, None))


def solve_near(
    views: VisualRotations, gyro: GyroLog, guess: float, known: Rig
) -> Resumable[Solution | None]:
    """Estimate what is observable when the rotation is not, starting from the `known` rig.

    That is the time offset, scale and bias, or else the bias alone. Returns None if neither fits.
    """
    with contextlib.suppress(InputError):
        if views.changes:
            solution = yield from _refine_known(known, views, gyro, _TIMING)
            solution = solution or (
                yield from _search(views, gyro, [guess], _TIMING, known.rotation)
            )
            if solution.bounds.offset <= USEFUL.offset:
                return solution
    with contextlib.suppress(InputError):
        return (yield from _refine_known(known, views, gyro, ('bias',)))
    return None


def solve_about_axis(
    views: VisualRotations, gyro: GyroLog, guess: float, known: Rig | None
) -> Resumable[Solution | None]:
    """Calibrate the one axis about which the camera mostly turns, or return None."""
    times = views.pairs.times + guess
    with contextlib.suppress(InputError):
        raw = gyro.mean_rates(*times[:, _covered(gyro, times)])
        first, second, _ = spread(raw)
        if views.changes and first > max(2 * MIN_SPREAD, second / _MAX_SECOND_AXIS):
            axis = np.linalg.svd(raw - raw.mean(0), full_matrices=False)[2][0]
            gyro = gyro.projected(np.outer(axis, axis))
            solution = None
            if known:
                start = dataclasses.replace(known, axis=axis, bias=axis * (axis @ known.bias))
                solution = yield from _refine_known(start, views, gyro, _GYRO_PARTS)
            solution = solution or (
                yield from _search(views, gyro, [guess], _GYRO_PARTS, None, axis)
            )
            require_useful(solution)
            return solution
    return None


def require_useful(solution: Solution) -> None:
    """Raise InputError if the rotation or the offset is too rough to be used."""
    if not solution.is_useful:
        bounds = solution.bounds
        raise InputError(
            f'The motion gives the rotation only to {math.degrees(bounds.rotation):.1f}° and the '
            f'time offset to {1e3 * bounds.offset:.1f} ms, where '
            f'{math.degrees(USEFUL.rotation):g}° and {1e3 * USEFUL.offset:g} ms are needed. '
            + MOTION,
            'calibrate.uncertain',
        )


def explains(fit: Fit, views: VisualRotations) -> bool:
    """Whether the gyro's rotations fit the images about as well as any rotations do."""
    return typical(fit.misfits / views.allowed) < _MAX_MISFIT_RATIO


def _refine_known(
    known: Rig, views: VisualRotations, gyro: GyroLog, free: Sequence[str]
) -> Resumable[Solution | None]:
    """Refine the known rig. Return None unless it was nearly right."""
    views = views.select(_covered(gyro, known.gyro_times(views.pairs.times)))
    gyro_rates = known.rates(gyro.mean_rates(*known.gyro_times(views.pairs.times)))
    excess = np.median(gyro_rates - views.rates[0], axis=0) @ known.rotation @ known.projection
    for bias in (known.bias, known.bias + excess):
        fit = yield from _refine_all(dataclasses.replace(known, bias=bias), views, gyro, free, 10)
        if not fit.rig.is_near(known):
            break
        if explains(fit, views):
            return _solution(fit, views, free, True)
    return None


def _refine_all(
    rig: Rig, views: VisualRotations, gyro: GyroLog, free: Sequence[str], steps: int
) -> Resumable[Fit]:
    """Refine the rig, with a drift of the offset if that fits significantly better."""
    if 'offset' not in free:
        return (yield from refine(rig, views.pairs, gyro, free, steps))
    middle = rig.later(views.pairs.times.mean()).offset
    steady = dataclasses.replace(rig, offset=middle, drift=0.0)
    fit = yield from refine(steady, views.pairs, gyro, free, steps)
    start = rig if rig.drift else fit.rig
    drifting = yield from refine(start, views.pairs, gyro, (*free, 'drift'), steps)
    bound = math.hypot(4 * math.sqrt(drifting.covariance()[-1, -1]), _SYSTEMATIC_ERROR.drift)
    is_better = drifting.turn_misfit < _GAIN * fit.turn_misfit
    return drifting if is_better and abs(drifting.rig.drift) > bound else fit


def _search(
    views: VisualRotations,
    gyro: GyroLog,
    guesses: Sequence[float],
    free: Sequence[str],
    rotation: np.ndarray | None,
    axis: np.ndarray | None = None,
) -> Resumable[Solution]:
    """Refine all initial guesses on a sample of the pairs, and then the best one on all pairs."""
    pairs = views.pairs
    rigs: list[Rig] = []
    for rates in views.rates:
        yield
        rigs += initial_guesses(pairs, rates, gyro, guesses, rotation)
    if axis is not None:
        rigs = [
            dataclasses.replace(rig, axis=axis, bias=axis * (axis @ rig.bias))
            for rig in rigs
            if rig.scale > 0  # about one axis, a mirror is only another rotation
        ]
    if not rigs:
        raise _no_overlap_error()
    sample = pairs.select(np.unique(np.linspace(0, len(pairs) - 1, 48).astype(int)), corners=32)
    for steps, slack in ((2, 2.5), (4, 1.6), (6, _AMBIGUITY_RATIO)):
        fits = []
        for rig in _distinct(rigs):
            fits.append((yield from refine(rig, sample, gyro, {*free} & {*_GYRO_PARTS}, steps)))
        fits.sort(key=lambda fit: fit.misfit)
        rigs = [fit.rig for fit in fits if fit.misfit < slack * fits[0].misfit]
    proper = [rig for rig in rigs if rig.scale > 0]
    rig, *others = _distinct(proper or rigs)

    views = views.select(_covered(gyro, pairs.times + rig.offset))
    fit = yield from _refine_all(rig, views, gyro, free, 25)
    solution = _solution(fit, views, free, len(proper) == len(rigs))
    yield from _require_related(fit, solution, views)
    for rig in others[:3]:  # motion that repeats, or circles evenly, fits at several offsets
        other = yield from refine(rig, views.pairs, gyro, free, 12)
        if not other.rig.is_near(fit.rig) and other.misfit < _AMBIGUITY_RATIO * fit.misfit:
            raise InputError(
                'Different rigs fit equally well, because the motion is too slight or too regular. '
                f'{MOTION}',
                'calibrate.ambiguous',
            )
    if not proper:
        require_useful(solution)
        raise InputError(
            "The gyro's axes are mirrored (left-handed), which no rotation can express. Negate the "
            'rate about one axis in the IMU driver, or undo a swap of two.',
            'calibrate.mirrored',
        )
    return solution


def _solution(
    fit: Fit, views: VisualRotations, free: Sequence[str], handedness_known: bool
) -> Solution:
    variances = np.diag(fit.covariance())
    # 4 σ, since with slight motion the errors in simulation are up to twice the jackknife's.
    bounds = Sizes._make(
        math.hypot(4 * math.sqrt(variances[place].sum()), systematic) if part in free else math.inf
        for part, place, systematic in zip(PARTS, PLACES, _SYSTEMATIC_ERROR, strict=True)
    )
    distances = np.sort(fit.cost.distances)
    has_moving_parts = (
        np.median(distances[:, int(_MIN_STATIC_FRACTION * distances.shape[1])] / views.allowed) > 3
    )
    rates = so3.log(fit.turns) / views.pairs.duration
    turns_steadily = 2 * spread(rates)[0] < 2 * MIN_SPREAD < math.hypot(*rates.mean(0))
    # Only pan and tilt show the focal length, and the tracker's errors grow with all of the flow.
    pan_and_tilt = math.sqrt(rates[:, :2].var(0).sum()) + 1e-9
    speed = typical(views.pairs.flow / views.pairs.duration[:, 0] + 1e-9)
    bounds = bounds._replace(focal=bounds.focal * max(max(speed, _BRISK) / pan_and_tilt, 1) ** 2)
    if has_moving_parts or turns_steadily:  # either may be caused by a large moving object
        bounds = bounds._replace(bias=math.inf)
    seconds = float(views.pairs.duration.sum())
    return Solution(fit.rig, bounds, fit.misfit, seconds, handedness_known)


def _require_related(fit: Fit, solution: Solution, views: VisualRotations) -> Resumable[None]:
    """Raise InputError unless the gyro explains the images clearly better than a constant rate.

    An uncertain fit whose misfit stays far above that of the images alone is refused too.
    """
    pairs, without = views.pairs, math.inf
    steady = so3.exp((so3.log(fit.turns) / pairs.duration).mean(0) * pairs.duration)
    epipolar, rays = Epipolar(len(pairs)), pairs.refocused(fit.rig.focal)
    for _ in range(4):
        yield
        without = min(without, fit.rig.focal * typical(epipolar.linearize(rays, steady).misfit))
    if fit.misfit > 0.7 * without or not (solution.is_narrow or explains(fit, views)):
        raise InputError(
            f'The gyro does not explain the images at any time offset within {REACH} s. '
            'Check that this IMU is fixed to this camera, that image stabilisation is off and that '
            f'the lens is calibrated. For a larger offset, set imu.time_offset roughly. {MOTION}',
            'calibrate.unrelated',
        )


def require_unsmoothed(rig: Rig, views: VisualRotations, gyro: GyroLog) -> Resumable[None]:
    """Raise InputError if the view follows a smoothed gyro, which looks much like a late one."""
    gyro = gyro.projected(rig.projection)
    views = views.select(_covered(gyro, rig.gyro_times(views.pairs.times)))
    fit = yield from refine(rig, views.pairs, gyro, (), 3)
    for seconds in _SMOOTHINGS if fit.serial_correlation > _SYSTEMATIC else ():
        smoothed = yield from refine(fit.rig, views.pairs, gyro.smoothed(seconds), _GYRO_PARTS, 5)
        if smoothed.turn_misfit < _GAIN * fit.turn_misfit:
            raise InputError(
                'The view turns more smoothly than the gyro, as it does with image stabilisation '
                'or on a gimbal, so the rig cannot be measured. Switch the stabilisation off, or '
                'use an IMU that is fixed to the camera and does not resonate.',
                'calibrate.smoothed',
            )


def _distinct(rigs: list[Rig]) -> list[Rig]:
    """Return the rigs without those that are near an earlier one."""
    kept: list[Rig] = []
    for rig in rigs:
        if not any(map(rig.is_near, kept)):
            kept.append(rig)
    return kept


def _covered(gyro: GyroLog, times: np.ndarray) -> np.ndarray:
    covered = gyro.covers(*times)
    if covered.sum() < MIN_COVERED:
        raise _no_overlap_error()
    return covered


def _no_overlap_error() -> InputError:
    return InputError(
        'Too few images have gyro samples, without gaps, for the same time. Record both together, '
        'or, if their clocks differ, set imu.time_offset to within half a second.',
        'calibrate.no_overlap',
    )
