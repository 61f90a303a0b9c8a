"""Estimates when images were exposed, from stamps that jitter.

Most cameras expose at a steady rate, whatever their stamps say. So each stamp's error is its
distance from a straight line through the recent ones. A triggered camera has stamps that are just
as uneven but true, and only the images can tell the two apart. The correction is therefore applied
only as far as it makes the flow agree better with the gyro.
"""

import math
from collections import deque

import numpy as np

WINDOW, MIN_STAMPS = 90, 8  # stamps to which the line is fitted
REGULAR_NS = 200_000  # stamps whose steps differ by less than this need no correction
MIN_COHERENCE = 0.3  # the mean cosine of the stamps' phases, below which they have no steady rate
EARLY_MARGIN = 0.15  # periods by which a stamp may be earlier than all before it
MAX_LATE_SLOTS = 4
FORGETTING = 0.95  # per frame, in the regression that gives the weight of the correction
RIDGE = 0.02**2  # (rad/s)²: corrections that change the flow by less than its root tell nothing
_KEPT = 2048  # stamps, which is longer than any delay

# The periods that are tried, as multiples of the last one, and then of the median step.
_NEAR, _WIDE = np.linspace(0.994, 1.006, 5), np.linspace(0.85, 1.15, 101)


class ExposureTimes:
    """Maps the stamps of recent images to their exposures. Other stamps map to themselves."""

    def __init__(self) -> None:
        self.weight = 0.0  # of the correction, from 0 to 1
        self._stamps: deque[int] = deque(maxlen=WINDOW)
        self._errors: dict[int, tuple[int, float]] = {}  # by stamp: its error in ns, and the weight
        self._regular_steps = self._period_ns = 0
        self._mean_square = self._covariance = self._variance = 0.0

    @property
    def jitter(self) -> float:
        """The RMS error of the stamps in seconds, if the images confirm it, and otherwise 0."""
        return math.sqrt(self._mean_square) if self.weight > 0.7 else 0.0

    def add_stamp(self, stamp_ns: int) -> None:
        """Take an image's stamp. One that is not the newest is ignored."""
        stamps = self._stamps
        if stamps and stamp_ns <= stamps[-1]:
            return
        stamps.append(stamp_ns)
        if len(stamps) < MIN_STAMPS:
            return
        is_regular = abs(stamps[-1] - 2 * stamps[-2] + stamps[-3]) < REGULAR_NS
        self._regular_steps = self._regular_steps + 1 if is_regular else 0
        is_steady = self._regular_steps >= min(3, len(stamps) - MIN_STAMPS + 1)
        error = 0.0
        if not is_steady:
            error, period = _fit_steady_rate(
                (np.array(stamps) - stamp_ns) * 1e-9, self._period_ns * 1e-9
            )
            self._period_ns = round(period * 1e9)
        self._mean_square += (error**2 - self._mean_square) / len(stamps)
        if error:
            self._errors[stamp_ns] = round(error * 1e9), self.weight
            if len(self._errors) > _KEPT:
                del self._errors[next(iter(self._errors))]

    def error_ns(self, stamp_ns: int) -> int:
        """How much later this stamp is than the steady rate predicts."""
        return self._errors.get(stamp_ns, (0, 0.0))[0]

    def possible_errors(self, previous_ns: int, stamp_ns: int) -> list[int]:
        """After a gap, an image may be one of the missing ones that has come very late."""
        error_ns, period_ns = self.error_ns(stamp_ns), self._period_ns or 1
        gap_ns = stamp_ns - error_ns - (previous_ns - self.error_ns(previous_ns))
        slots = min(round(gap_ns / period_ns), MAX_LATE_SLOTS) if self._period_ns else 1
        return [error_ns + slot * period_ns for slot in range(max(slots, 1))]

    def set_error(self, stamp_ns: int, error_ns: int) -> None:
        self._errors[stamp_ns] = error_ns, self.weight

    def exposure_ns(self, stamp_ns: int) -> int:
        error_ns, weight = self._errors.get(stamp_ns, (0, 0.0))
        return stamp_ns - round(weight * error_ns)

    def add_evidence(self, stamp_ns: int, predicted: np.ndarray, observed: np.ndarray) -> None:
        """Regress the `observed` change of v̄ (3,) on the one that the stamps' errors predict."""
        self._covariance = FORGETTING * self._covariance + float(predicted @ observed)
        self._variance = FORGETTING * self._variance + float(predicted @ predicted)
        self.weight = min(max(self._covariance / (self._variance + RIDGE), 0.0), 1.0)
        if stamp_ns in self._errors:
            self._errors[stamp_ns] = self._errors[stamp_ns][0], self.weight


def _fit_steady_rate(times: np.ndarray, known_period: float) -> tuple[float, float]:
    """Return the last time's error and the period, or zeros if there is no steady rate."""
    period = _find_period(times, known_period * _NEAR) if known_period else 0.0
    if not (period := period or _find_period(times, np.median(np.diff(times)) * _WIDE)):
        return 0.0, 0.0
    # A frame can be very late, but hardly early. So each slot begins just before the phases do.
    phases = np.sort(times / period % 1)
    gaps = np.diff(phases, prepend=phases[-1] - 1)
    first = int(gaps.argmax())
    errors = (times / period - phases[first] + min(gaps[first] / 2, EARLY_MARGIN)) % 1

    # Fit a line to the errors, which are clipped so that one long delay cannot tilt it.
    low, high = np.sort(errors)[[len(errors) // 4, 3 * len(errors) // 4]]
    clipped, centred = np.minimum(errors, 2 * high - low), times - times.mean()
    fitted = clipped.mean() + centred[-1] * (centred @ clipped) / (centred @ centred)
    return float((errors[-1] - fitted) * period), period


def _find_period(times: np.ndarray, candidates: np.ndarray) -> float:
    """Return the periodogram's peak, or 0 without one. Dropped frames do not disturb it."""
    coherence = np.abs(np.exp((2j * np.pi / candidates)[:, None] * times).mean(1))
    best = int(coherence.argmax())
    if coherence[best] < MIN_COHERENCE or not 0 < best < len(candidates) - 1:
        return 0.0
    before, top, after = coherence[best - 1 : best + 2]
    shift = 0.5 * (before - after) / min(before - 2 * top + after, -1e-12)
    return float(candidates[best] + shift * (candidates[1] - candidates[0]))
