"""What is published of a feature's accounts: one bearing, and a σ that owns up to their dispute."""

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.observer.data.events import NEVER_NS, Forecast
from bearing_eqf.observer.imm import modes, motion, riccati
from bearing_eqf.observer.imm.modes import COUNT, HEARS_FLOW, MAIN, SETTLED, Tracks
from bearing_eqf.observer.imm.motion import SIZE

PLAUSIBLE = 0.03  # a less likely account has no claim on a 95 % region
# The next two have a row for each kind of feature: a point on unbroken flow, one after a jolt, and
# a box. They differ for COAST and HOLD, which one noisy detection can lift nearly to PLAUSIBLE.
# Against unbroken flow they need more, or an outage would give a sound point a σ of many degrees.
LEAST_WEIGHTS = np.where(HEARS_FLOW, PLAUSIBLE, np.c_[[0.3, PLAUSIBLE, PLAUSIBLE]])
# The claim per weight. It is more after a jolt, since an occluder drags the detections that seem to
# clear the flow. It is less for a box, which keeps them likely as a precaution and not on evidence.
CLAIMS = np.where(HEARS_FLOW, 1.0, np.c_[[1.0, 2.0, 0.4]])

_IS_MAIN = np.arange(COUNT) < MAIN.stop
_HALVES, _ONES = np.full(3, 0.5), np.ones(COUNT)
# Between ticks, a line is off by 10⁻⁵ rad for a bearing that accelerates at 3 rad/s².
_TICK_NS, _TICKS = 5_000_000, 20


class Blend:
    """The tracks, arranged so that a forecast is few products. It runs for each gyro sample."""

    def __init__(self, tracks: Tracks) -> None:
        self._tracks, count = tracks, len(tracks) * COUNT
        self._states = riccati.vectors(tracks).transpose(2, 0, 1, 3).reshape(SIZE, -1)
        self._spreads = np.ones((count, SIZE**2 + 4))
        self._spreads[:, : SIZE**2] = tracks.covariance.reshape(count, SIZE**2)
        self._spreads[:, SIZE**2 : -1] = modes.noise_levels(tracks).reshape(count, 3)
        # A rival is somewhere else, so it is averaged in only while nothing is settled.
        leaders = tracks.leaders
        self._shares = tracks.weight**2 * (_IS_MAIN | (tracks.hits[leaders] < SETTLED)[:, None])
        kind = tracks.is_restless.astype(int) + tracks.is_box
        self._claims = tracks.weight * (tracks.weight > LEAST_WEIGHTS[kind]) * CLAIMS[kind]
        self._key: object = None
        self._detected_ns = tracks.detected_ns[leaders]
        self._flowed_ns = np.where(HEARS_FLOW[leaders[1]], tracks.flowed_ns, NEVER_NS)

    def forecast(self, dt_ns: int, settings: ObserverSettings) -> Forecast:
        """Read off a table, which is made for many gyro samples at once."""
        block, rest_ns = divmod(dt_ns, _TICKS * _TICK_NS)
        key = block, bool(dt_ns), settings
        if key != self._key:
            ticks = range(block * _TICKS, (block + 1) * _TICKS + 1) if dt_ns else range(2)
            self._key, self._table = key, self._tabulated(ticks, settings)
        tick, share = divmod(rest_ns / _TICK_NS, 1)
        row = np.array((1 - share, share)).dot(self._table[int(tick) : int(tick) + 2])
        ids, split = self._tracks.ids, 6 * len(self._tracks)
        stamps = self._detected_ns, self._flowed_ns
        return Forecast(ids, row[:split].reshape(-1, 3), row[split:], *stamps, self._tracks.size)

    def _tabulated(self, ticks: range, settings: ObserverSettings) -> np.ndarray:
        """A row of bearings, v̄ and variances for each tick.

        An account counts by the square of its probability over its variance by then.
        """
        to_vectors, to_variance = motion.outlook(ticks, _TICK_NS, settings.gyro_noise)
        count = len(ticks)
        vectors = to_vectors.dot(self._states).reshape(count, 2, -1, COUNT, 3)
        variances = to_variance.dot(self._spreads.T).reshape(count, -1, COUNT)
        shares = self._shares / np.square(variances)
        shares /= (shares @ _ONES)[..., None]
        blended = shares[:, None, :, None] @ vectors
        apart = np.square(vectors[:, 0] - blended[:, 0]) @ _HALVES
        # A dispute widens σ, but not so far that it alone loses the feature.
        own = (shares * variances) @ _ONES
        disputed = own + (np.maximum(shares, self._claims) * apart) @ _ONES
        variance = np.maximum(own, np.minimum(disputed, settings.max_sigma**2))
        return np.concatenate([blended.reshape(count, -1), variance], 1)
