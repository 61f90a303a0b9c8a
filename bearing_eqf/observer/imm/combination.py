"""The IMM's combination step: one bearing from all filters, and a σ that includes their spread."""

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.observer.data.events import NEVER_NS, Forecast
from bearing_eqf.observer.imm import motion, riccati
from bearing_eqf.observer.imm.modes import COUNT, MODES, USES_FLOW
from bearing_eqf.observer.imm.motion import SIZE
from bearing_eqf.observer.imm.tracks import CONFIRMED_HITS, Tracks

MIN_PROBABILITY = 0.03  # a less likely filter need not lie in a 95 % region
# One noisy detection can lift the modes that ignore flow to MIN_PROBABILITY. Against steady flow
# they need this much, or an outage of the detector would give a good point a σ of many degrees.
MIN_PROBABILITY_AGAINST_FLOW = 0.3
# Their spread counts more after a manoeuvre, since an occluder also drags the detections. It counts
# less for a box, which keeps them likely as a precaution and not on evidence.
MANOEUVRE_SPREAD_FACTOR, BOX_SPREAD_FACTOR = 2.0, 0.4

_IS_MODE = np.arange(COUNT) < MODES.stop
_HALVES, _ONES = np.full(3, 0.5), np.ones(COUNT)
# Between ticks, a line is off by 10⁻⁵ rad for a bearing that accelerates at 3 rad/s².
_TICK_NS, _TICKS = 5_000_000, 20


class Combination:
    """The tracks, arranged so that a forecast takes few products. It runs for each gyro sample."""

    def __init__(self, tracks: Tracks, gyro_noise: float) -> None:
        self._tracks, count = tracks, len(tracks) * COUNT
        self._states = riccati.vectors(tracks).transpose(2, 0, 1, 3).reshape(SIZE, -1)
        self._variance_terms = np.ones((count, SIZE**2 + 4))
        self._variance_terms[:, : SIZE**2] = tracks.covariance.reshape(count, SIZE**2)
        self._variance_terms[:, SIZE**2 : -1] = tracks.process_noise().reshape(count, 3)
        self._gyro_noise = gyro_noise
        # An alternative hypothesis is somewhere else, so only a tentative track averages it in.
        best, probability = tracks.most_likely, tracks.probability
        is_tentative = tracks.hits[best] < CONFIRMED_HITS
        self._weights = probability**2 * (_IS_MODE | is_tentative[:, None])
        is_unopposed = USES_FLOW | tracks.has_unreliable_flow[:, None]
        minimum = np.where(is_unopposed, MIN_PROBABILITY, MIN_PROBABILITY_AGAINST_FLOW)
        factor = np.where(tracks.is_box, BOX_SPREAD_FACTOR, MANOEUVRE_SPREAD_FACTOR)[:, None]
        factor = np.where(is_unopposed & ~USES_FLOW, factor, 1.0)
        self._spread_weights = probability * (probability > minimum) * factor
        self._detected_ns = tracks.detected_ns[best]
        self._flowed_ns = np.where(USES_FLOW[best[1]], tracks.flowed_ns, NEVER_NS)
        self._key: object = None
        self._table = np.zeros(0)

    def forecast(self, dt_ns: int, settings: ObserverSettings) -> Forecast:
        """Interpolate the output `dt_ns` ahead, in a table that serves many gyro samples."""
        block, rest_ns = divmod(dt_ns, _TICKS * _TICK_NS)
        key = block, bool(dt_ns), settings
        if key != self._key:
            ticks = range(block * _TICKS, (block + 1) * _TICKS + 1) if dt_ns else range(2)
            self._key, self._table = key, self._tabulate(ticks, settings)
        tick, share = divmod(rest_ns / _TICK_NS, 1)
        row = np.array((1 - share, share)).dot(self._table[int(tick) : int(tick) + 2])
        ids, split = self._tracks.ids, 6 * len(self._tracks)
        stamps = self._detected_ns, self._flowed_ns
        return Forecast(ids, row[:split].reshape(-1, 3), row[split:], *stamps, self._tracks.size)

    def _tabulate(self, ticks: range, settings: ObserverSettings) -> np.ndarray:
        """Return a row of bearings, v̄ and variances for each tick."""
        # 1. Predict every filter to every tick.
        to_vectors, to_variance = motion.output_maps(ticks, _TICK_NS)
        self._variance_terms[:, -1] = (settings.gyro_noise or self._gyro_noise) ** 2
        count = len(ticks)
        vectors = to_vectors.dot(self._states).reshape(count, 2, -1, COUNT, 3)
        variances = to_variance.dot(self._variance_terms.T).reshape(count, -1, COUNT)

        # 2. Average them. Each counts by the square of its probability over its variance.
        weights = self._weights / np.square(variances)
        weights /= (weights @ _ONES)[..., None]
        combined = weights[:, None, :, None] @ vectors

        # 3. Add the spread of the means to the variance, but never lose a feature by that alone.
        spread = np.square(vectors[:, 0] - combined[:, 0]) @ _HALVES
        own = (weights * variances) @ _ONES
        total = own + (np.maximum(weights, self._spread_weights) * spread) @ _ONES
        variance = np.maximum(own, np.minimum(total, settings.max_sigma**2))
        return np.concatenate([combined.reshape(count, -1), variance], 1)
