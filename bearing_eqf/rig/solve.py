"""The rig and its uncertainty from a recording's pairs, or the reason why they do not tell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError
from bearing_eqf.rig.epipolar import Epipolar, refine_turns, turns_without_travel, typical
from bearing_eqf.rig.fit import BIAS, OFFSET, ROTATION, SCALE, Fit, Rig, refine
from bearing_eqf.rig.gyro import GyroLog, spread
from bearing_eqf.rig.pairs import Pairs
from bearing_eqf.rig.starts import REACH, starts

MIN_PAIRS = 36
MOTION = (
    'Record 15 s or more of a still, textured scene while rocking the camera irregularly by about '
    '20° in pan, tilt and roll.'
)
MAX_ROTATION_ERROR = np.radians(1.5)
MAX_OFFSET_ERROR = 0.005
USEFUL_ROTATION_ERROR = np.radians(4)  # a rough rotation is still far better than no gyro
_MIN_SPREAD = 0.02  # rad/s
_AS_GOOD = 1.15  # a fit whose misfit is within this factor of the best cannot be ruled out


@dataclass(frozen=True)
class Bounds:
    """Errors that about 95 % of calibrations stay within."""

    rotation: float  # radians
    offset: float  # seconds
    scale: float  # as a share of the scale
    bias: float  # rad/s

    @property
    def is_narrow(self) -> bool:
        """Whether a better recording would gain little."""
        return self.rotation <= MAX_ROTATION_ERROR and self.offset <= MAX_OFFSET_ERROR


# What is the same throughout a recording escapes the jackknife: a principal point that is off by
# a pixel or two, the tracker's own bias, and a gyro whose axes differ in gain or are not square.
_UNSEEN = Bounds(np.radians(0.4), 0.0005, 0.01, 0.002)


@dataclass(frozen=True)
class Solution:
    """A calibration, and what it rests on."""

    rig: Rig
    bounds: Bounds
    seconds: float  # of images that were used
    handedness_known: bool  # false if mirrored axes would fit as well, as with a pan-tilt head


def solve(pairs: Pairs, gyro: GyroLog, guesses: Sequence[float]) -> Solution:
    """Calibrate, searching the time offset around each of `guesses`. Raises InputError."""
    rough = turns_without_travel(pairs)
    exact, least = refine_turns(pairs, rough, steps=8)
    _require_changing(rough / pairs.duration, exact / pairs.duration)

    # Either image model can mislead: the first with parallax, the second with a planar scene.
    sample = pairs.select(np.unique(np.linspace(0, len(pairs) - 1, 80).astype(int)), corners=50)
    fits = [
        refine(rig, sample, gyro, steps=10)
        for turns in (rough, exact)
        for rig in starts(pairs, turns / pairs.duration, gyro, guesses)
    ]
    if not fits:
        raise _without_overlap()
    fits.sort(key=lambda fit: fit.misfit)
    rivals = [fit.rig for fit in fits if fit.misfit < _AS_GOOD * fits[0].misfit]
    proper = [rig for rig in rivals if rig.scale > 0]
    rig, *others = proper or rivals

    pairs = pairs.select(gyro.covers(pairs.start + rig.offset, pairs.end + rig.offset))
    if len(pairs) < MIN_PAIRS:
        raise _without_overlap()
    _require_two_axes(gyro.mean_rates(pairs.start + rig.offset, pairs.end + rig.offset))
    fit = refine(rig, pairs, gyro, steps=25)
    bounds = _bounds(fit.covariance())
    _require_related(fit, bounds, pairs, typical(least))
    _require_unique(fit, others, pairs, gyro)
    _require_useful(bounds)
    if not proper:
        raise InputError(
            "The gyro's axes are mirrored (left-handed), which no rotation can express. Negate the "
            'rate about one axis in the IMU driver, or undo a swap of two, and calibrate again.',
            'calibrate.mirrored',
        )
    return Solution(fit.rig, bounds, float(pairs.duration.sum()), len(proper) == len(rivals))


def _bounds(covariance: np.ndarray) -> Bounds:
    def bound(part: slice, unseen: float) -> float:
        # 4 σ, since with slight motion the errors in simulation are up to twice the jackknife's.
        return float(np.hypot(4 * np.sqrt(np.trace(covariance[part, part])), unseen))

    return Bounds(
        bound(ROTATION, _UNSEEN.rotation),
        bound(OFFSET, _UNSEEN.offset),
        bound(SCALE, _UNSEEN.scale),
        bound(BIAS, _UNSEEN.bias),
    )


def _require_changing(rough: np.ndarray, exact: np.ndarray) -> None:
    """Both arguments are the camera's rates, as the images show them."""
    for rates in (rough, exact):
        change = np.linalg.norm(rates - np.median(rates, axis=0), axis=1)
        if np.quantile(change, 0.9) > 2 * _MIN_SPREAD:
            return
    if np.linalg.norm(np.median(exact, axis=0)) < 2 * _MIN_SPREAD:
        raise InputError(f'The camera is still or hardly turns. {MOTION}', 'calibrate.still')
    raise InputError(
        f"The camera turns at a constant rate, which looks like the gyro's bias. {MOTION}",
        'calibrate.constant_rate',
    )


def _require_two_axes(raw: np.ndarray) -> None:
    first, second, _ = spread(raw)
    if first < _MIN_SPREAD:
        raise InputError(
            "The image moves, but the gyro's rates hardly change: the camera travels or turns at a "
            f'constant rate, or the gyro is dead. {MOTION}',
            'calibrate.constant_rate',
        )
    if second < max(0.05 * first, 0.5 * _MIN_SPREAD):
        raise InputError(
            'The camera turns about one axis only, which leaves the rotation about that axis '
            f'unknown. {MOTION}',
            'calibrate.one_axis',
        )


def _require_related(fit: Fit, bounds: Bounds, pairs: Pairs, least: float) -> None:
    """The gyro must explain the images clearly better than its own mean rate does.

    A loose fit that stays far above `least`, the misfit of the images alone, is chance as well.
    """
    rates = so3.log(fit.turns) / pairs.duration
    steady, epipolar = so3.exp(rates.mean(0) * pairs.duration), Epipolar(pairs)
    without = min(typical(epipolar.linearize(steady).misfit) for _ in range(4))
    if fit.misfit > 0.7 * without or (fit.misfit > 2 * least and not bounds.is_narrow):
        raise InputError(
            f'The gyro does not explain the images at any time offset within {REACH} s. '
            'Check that this IMU is fixed to this camera, that image stabilisation is off and that '
            f'the lens is calibrated. For a larger offset, set imu.time_offset roughly. {MOTION}',
            'calibrate.unrelated',
        )


def _require_unique(best: Fit, others: Sequence[Rig], pairs: Pairs, gyro: GyroLog) -> None:
    """Motion that repeats, or circles evenly, fits at several offsets."""
    for rig in [rig for rig in others if _differ(rig, best.rig)][:3]:
        other = refine(rig, pairs, gyro, steps=15)
        if _differ(other.rig, best.rig) and other.misfit < _AS_GOOD * best.misfit:
            raise InputError(
                'Different rigs fit equally well, because the motion is too slight or too regular. '
                f'{MOTION}',
                'calibrate.ambiguous',
            )


def _differ(first: Rig, second: Rig) -> bool:
    angle = np.linalg.norm(so3.log(first.rotation @ second.rotation.T))
    return (
        angle > 2 * MAX_ROTATION_ERROR or abs(first.offset - second.offset) > 2 * MAX_OFFSET_ERROR
    )


def _require_useful(bounds: Bounds) -> None:
    if bounds.rotation > USEFUL_ROTATION_ERROR or bounds.offset > 2 * MAX_OFFSET_ERROR:
        raise InputError(
            f'The motion gives the rotation only to {np.degrees(bounds.rotation):.1f}° and the '
            f'time offset to {1e3 * bounds.offset:.1f} ms, where '
            f'{np.degrees(USEFUL_ROTATION_ERROR):g}° and {2e3 * MAX_OFFSET_ERROR:g} ms are needed. '
            f'{MOTION}',
            'calibrate.uncertain',
        )


def _without_overlap() -> InputError:
    return InputError(
        'Too few images have gyro samples, without gaps, for the same time. Record both together, '
        'or, if their clocks differ, set imu.time_offset to within half a second.',
        'calibrate.no_overlap',
    )
