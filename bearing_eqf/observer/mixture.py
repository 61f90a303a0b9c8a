"""Several weighted hypotheses per feature: keeping them few, and what is published of them.

Rows are in order of id and then of falling weight. The first of each feature is its leader.
"""

from typing import NamedTuple

import numpy as np

from bearing_eqf.observer import riccati
from bearing_eqf.observer.motion import POSITION, SIZE, SLIP, VELOCITY
from bearing_eqf.observer.riccati import Tracks
from bearing_eqf.observer.rows import every

MAX_HYPOTHESES = 6
NEGLIGIBLE = 2e-3  # of the leader's weight
PLAUSIBLE = 0.05  # a less likely rival has no claim on a 95 % region
UNPROVEN_WEIGHT = 0.5  # the most that a row on probation can have
SAME_SPREAD = 3.0  # variances within this factor are alike


def is_single(tracks: Tracks) -> bool:
    """Whether no feature has a rival."""
    return every(tracks.ids[1:] != tracks.ids[:-1])


def features(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For ascending ids: the first row of each feature, and the feature of each row."""
    first = np.ones(len(ids), bool)
    first[1:] = ids[1:] != ids[:-1]
    return first.nonzero()[0], first.cumsum() - 1


def reduced(tracks: Tracks) -> Tracks:
    """Put rows that come in any order in theirs, and drop those that add nothing."""
    order = tracks.ids.argsort(kind='stable')
    first, feature = features(tracks.ids[order])
    weight, probation = tracks.weight[order] + 1e-300, tracks.probation[order]
    proven = probation == np.minimum.reduceat(probation, first)[feature]
    best = np.maximum.reduceat(weight * proven, first)[feature]
    weight = np.minimum(weight, best * np.where(proven, 1.0, UNPROVEN_WEIGHT)) / best
    ranking = np.lexsort((-weight, feature))
    order, weight = order[ranking], weight[ranking]

    absorbed = _alike(tracks, order, order[first][feature])
    weight /= np.add.reduceat(weight * absorbed, first)[feature]
    weight[first], absorbed[first] = 1.0, False
    kept = ~absorbed & (weight > NEGLIGIBLE)
    place = kept.cumsum()
    kept &= place - place[first][feature] < MAX_HYPOTHESES
    return tracks.take(order[kept]).changed(weight=weight[kept])


class Summary(NamedTuple):
    """One row per feature. A spread is P, flattened, and the noise levels: see `motion.outlook`."""

    ids: np.ndarray
    vectors: np.ndarray  # (5, 3 N): the leaders' `riccati.vectors`
    spreads: np.ndarray  # (N, 28)
    contested: np.ndarray | None  # the same for the whole mixture, if any rival is plausible
    detected_ns: np.ndarray
    flowed_ns: np.ndarray


def summary(tracks: Tracks) -> Summary:
    """The state arranged so that a forecast of all features is two matrix products."""
    vectors = riccati.vectors(tracks)
    levels = riccati.noise_levels(tracks, 1.0)
    spreads = np.concatenate([tracks.covariance.reshape(-1, SIZE * SIZE), levels], 1)
    first: np.ndarray | slice = slice(None)
    contested = None
    if not is_single(tracks):
        first, feature = features(tracks.ids)
        leaders = first[feature]
        plausible = tracks.weight >= PLAUSIBLE * tracks.weight[leaders]
        if np.count_nonzero(plausible) > len(first):
            apart = vectors - vectors[leaders]
            wider = spreads.copy()
            wider[:, : SIZE * SIZE] += 0.5 * (apart @ apart.swapaxes(1, 2)).reshape(len(wider), -1)
            # The root overstates a rival, because the 95 % region has to reach it.
            weight = (np.sqrt(tracks.weight) * plausible)[:, None]
            contested = np.add.reduceat(wider * weight, first) / np.add.reduceat(weight, first)
    return Summary(
        tracks.ids[first],
        vectors[first].swapaxes(0, 1).reshape(SIZE, -1),
        spreads[first],
        contested,
        tracks.detected_ns[first],
        tracks.flowed_ns[first],
    )


def _alike(tracks: Tracks, rows: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """Whether each row says what its leader says, in bearing and in v̄."""
    vectors, variances = riccati.vectors(tracks), tracks.covariance.diagonal(0, 1, 2)
    vectors[:, VELOCITY] += vectors[:, SLIP]
    states = slice(POSITION, VELOCITY + 1)
    apart = ((vectors[rows, states] - vectors[leaders, states]) ** 2).sum(2)
    own, leading = variances[rows, states], variances[leaders, states]
    close = (
        (apart <= own + leading) & (own <= SAME_SPREAD * leading) & (leading <= SAME_SPREAD * own)
    )
    return close[:, 0] & close[:, 1] & (tracks.deaf[rows] == tracks.deaf[leaders])
