"""What is published of a feature's accounts: one bearing, and a σ that owns up to their dispute."""

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.observer import accounts, motion, riccati
from bearing_eqf.observer.accounts import COUNT, HEARS_FLOW, MAIN, SETTLED, Tracks
from bearing_eqf.observer.events import NEVER_NS, Forecast
from bearing_eqf.observer.motion import SIZE

PLAUSIBLE = 0.03  # a less likely account has no claim on a 95 % region
# One noisy detection can lift COAST or HOLD nearly to this. Against a point's unbroken flow they
# need more, or an outage after it would give a sound feature a σ of many degrees.
PLAUSIBLE_AT_REST = np.where(HEARS_FLOW, PLAUSIBLE, 0.3)

_IS_MAIN = np.arange(COUNT) < MAIN.stop
_HALVES = np.full(3, 0.5)


class Blend:
    """The tracks, arranged so that a forecast is few products. It runs for each gyro sample."""

    def __init__(self, tracks: Tracks) -> None:
        self._tracks, count = tracks, len(tracks) * COUNT
        self._states = riccati.vectors(tracks).transpose(2, 0, 1, 3).reshape(SIZE, -1)
        self._spreads = np.ones((count, SIZE**2 + 4))
        self._spreads[:, : SIZE**2] = tracks.covariance.reshape(count, SIZE**2)
        self._spreads[:, SIZE**2 : -1] = accounts.noise_levels(tracks).reshape(count, 3)
        # A rival is somewhere else, so it is averaged in only while nothing is settled.
        leaders = tracks.leaders
        self._shares = tracks.weight**2 * (_IS_MAIN | (tracks.hits[leaders] < SETTLED)[:, None])
        least = np.where(tracks.is_restless[:, None], PLAUSIBLE, PLAUSIBLE_AT_REST)
        self._claims = tracks.weight * (tracks.weight > least)
        self._detected_ns = tracks.detected_ns[leaders]
        self._flowed_ns = np.where(HEARS_FLOW[leaders[1]], tracks.flowed_ns, NEVER_NS)

    def forecast(self, dt_ns: int, settings: ObserverSettings) -> Forecast:
        """An account counts by the square of its probability over its variance by then."""
        to_vectors, to_variance = motion.outlook(dt_ns, settings.gyro_noise)
        vectors = to_vectors.dot(self._states).reshape(2, -1, COUNT, 3)
        variances = self._spreads.dot(to_variance).reshape(-1, COUNT)
        shares = self._shares / np.square(variances)
        shares /= np.add.reduce(shares, 1)[:, None]
        blended = shares[:, None] @ vectors
        apart = np.square(vectors[0] - blended[0]) @ _HALVES
        # A dispute widens σ, but not so far that it alone loses the feature.
        own = np.add.reduce(shares * variances, 1)
        disputed = own + np.add.reduce(np.maximum(shares, self._claims) * apart, 1)
        variance = np.maximum(own, np.minimum(disputed, settings.max_sigma**2))
        ids, size = self._tracks.ids, self._tracks.size
        stamps = self._detected_ns, self._flowed_ns
        return Forecast(ids, blended.reshape(-1, 3), variance, *stamps, size)
