"""Whether a gyro, as configured, fits a handful of image pairs.

It is blamed only if all of this holds:
1. its rate changes, so that the difference is no bias;
2. the image's motion changes differently;
3. no bias and no travel of the camera explain even a third of the view;
4. another mounting or time offset fits far better, or the whole view moves as one and the gyro is
   worse than none. A large target that turns by itself may pass the first three, but not this.
A gyro that never changes at all is blamed by the third alone.
"""

from collections.abc import Callable, Generator
from enum import Enum, auto

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.rig.epipolar import (
    Epipolar,
    newton_step,
    refine_turns,
    turns_without_travel,
    typical,
)
from bearing_eqf.rig.pairs import Pairs

LIVELY = 0.1  # rad/s of change
LAGS = np.linspace(-0.3, 0.3, 41)
# Of the misfit with the gyro's turns, as a share of what is allowed. Right rigs give 0.25 to 0.5.
_FITS, _FAILS = 0.65, 0.85
_LARGEST_BIAS = 0.4  # rad/s


class Verdict(Enum):
    """UNKNOWN: the motion does not tell."""

    UNKNOWN = auto()
    AGREES = auto()
    DEGREES = auto()
    TOO_SMALL = auto()
    MISALIGNED = auto()
    STUCK = auto()


# What to tell the user, for each verdict that blames the gyro.
MESSAGES = {
    Verdict.DEGREES: 'its rates are far too large, as if in deg/s. '
    'Set imu.gyro_scale to 0.0174533, or have the driver publish rad/s.',
    Verdict.TOO_SMALL: 'its rates are far too small. '
    'Check imu.gyro_scale, which is 1 for rad/s, or run `bearing-eqf calibrate`.',
    Verdict.MISALIGNED: 'its axes or their signs (imu.rotation_to_camera) or its clock '
    '(imu.time_offset) are wrong. Run `bearing-eqf calibrate` on a recording.',
    Verdict.STUCK: 'its rates never change while the whole view turns. Use the topic with the '
    'raw gyro, often imu/data_raw, or set imu.enabled to false.',
}


def judge(
    pairs: Pairs, turns: np.ndarray, lagged: Callable[[], np.ndarray]
) -> Generator[None, None, Verdict]:
    """Judge the gyro's (P, 3) turns. At each `yield` the caller may pause the work.

    `lagged` gives the turns under each of LAGS, and is called only if they are needed.
    """
    rough = turns_without_travel(pairs)
    seen, felt = rough / pairs.duration, turns / pairs.duration
    is_stuck = _change(felt) < 1e-9 and _change(seen) > LIVELY
    if _change(felt) < LIVELY and not is_stuck:
        # Only a close match in all but size tells a gyro scaled down from a still camera.
        far_more = _change(seen) > max(LIVELY, 10 * _change(felt))
        if far_more and _change(_unexplained(seen, felt)) < 0.2 * _change(seen):
            return Verdict.TOO_SMALL
        return Verdict.UNKNOWN
    if _change(seen - felt) < 0.25 * _change(felt):
        return Verdict.AGREES

    yield
    exact, least = refine_turns(pairs, rough, steps=4)
    flow = np.median(np.linalg.norm(pairs.after - pairs.before, axis=-1), axis=1)
    # A lens that is calibrated roughly, or a rolling shutter, leaves a share of the flow.
    allowed = 1.5 * least + 0.01 * flow
    excess = np.inf
    for start in (np.zeros(3), np.median(felt - seen, axis=0)):
        yield
        bias, misfits = _fit_bias(pairs, turns, start)
        excess = min(excess, typical(misfits / allowed))
        if excess < _FITS:
            # During a steady turn, wrong axes look like a bias that no gyro has.
            return Verdict.AGREES if np.linalg.norm(bias) < _LARGEST_BIAS else Verdict.UNKNOWN
    if excess < _FAILS:
        return Verdict.UNKNOWN
    if is_stuck:
        return Verdict.STUCK

    yield
    models = np.array([seen, exact / pairs.duration])
    # Corners that move with the gyro would be as far from the majority's turn as the gyro is.
    apart = np.linalg.norm(pairs.before @ so3.exp(rough) - pairs.after, axis=-1)
    gaps = np.linalg.norm(rough - turns, axis=-1)
    as_one = np.median(np.quantile(apart, 0.9, axis=1) - 0.4 * gaps) < 0
    return _cause(models, felt, lagged() / pairs.duration, pairs.start, bool(as_one))


def _cause(
    models: np.ndarray, felt: np.ndarray, lagged: np.ndarray, times: np.ndarray, as_one: bool
) -> Verdict:
    """Why the gyro's rates differ from the (2, P, 3) of the images, without and with travel."""
    differences = _change(models - felt)
    # A few samples of a smooth difference fit many a rig by chance, so only its quick part counts.
    quick = _change(_without_trend(models - felt, times))
    left = np.array([_change(_unexplained(rates, lagged)).min() for rates in models])
    moved, turned = _change(models), _change(felt)
    refitted = ((left < 0.33 * differences) & (left < 0.55 * quick) & (left < 0.6 * moved)).any()
    useless = as_one and ((differences > 1.2 * moved) & (quick > 0.4 * differences)).all()
    if moved[0] < 0.2 * LIVELY:  # an image that stands still may be dirt before a blank wall
        return Verdict.UNKNOWN
    if turned > 15 * moved[0]:
        return Verdict.DEGREES if refitted or turned > 2 else Verdict.UNKNOWN
    return Verdict.MISALIGNED if refitted or useless else Verdict.UNKNOWN


def _fit_bias(pairs: Pairs, turns: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bias of the gyro's turns, fitted from this start, and each pair's misfit with it."""
    epipolar = Epipolar(pairs)
    for _ in range(3):
        cost = epipolar.linearize(so3.exp(turns - bias * pairs.duration))
        hessian = (cost.hessian * pairs.duration[..., None] ** 2).sum(0)
        bias = bias - newton_step(hessian, (cost.gradient * pairs.duration).sum(0))
    return bias, cost.misfit


def _unexplained(seen: np.ndarray, felt: np.ndarray) -> np.ndarray:
    """What is left of `seen` after the best rotation or mirroring, scale and bias of `felt`."""
    y, x = seen - seen.mean(0), felt - felt.mean(-2, keepdims=True)
    left, sizes, right = np.linalg.svd(so3.transpose(x) @ y)
    scale = sizes.sum(-1) / ((x * x).sum((-2, -1)) + 1e-30)
    return y - scale[..., None, None] * x @ left @ right


def _without_trend(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(..., P, 3) rates less the cubic in time that fits them best."""
    basis, _ = np.linalg.qr(np.vander(times - times.mean(), 4))
    return rates - basis @ (basis.T @ rates)


def _change(rates: np.ndarray) -> np.ndarray:
    """How far (..., P, 3) rates typically are from their middle, so whatever their bias."""
    middle = np.median(rates, axis=-2, keepdims=True)
    return np.median(np.linalg.norm(rates - middle, axis=-1), axis=-1) + 1e-12
