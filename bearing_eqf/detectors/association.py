"""Data association: assigns track ids to detections that come without them.

Detections are matched to tracks by position and size. One that fits no track starts a new track
when it is seen a second time. If no detection fits any track, one may be assigned outside the gate.
The observer then decides whether it is an outlier or a jump, and a single target gets its id back
wherever it reappears.
"""

from collections.abc import Sequence

import numpy as np

from bearing_eqf.detectors.base import Detections, Expected

UNASSIGNED = -1

_MAX_DETECTIONS = 400
_SPEED = 400.0  # pixels/s: how fast a target of unknown velocity may move
_HORIZON = 0.5  # seconds for which the velocity that is estimated here is extrapolated
_TRACK_TIMEOUT = 1.0  # seconds for which an undetected track keeps its id from other targets
_MIN_NOISE, _INITIAL_NOISE = 2.0, 10.0  # pixels
# As fractions of a box's size: the least position noise, and the largest step between detections.
_BOX_NOISE, _BOX_STEP = 0.05, 0.4
# A box whose σ is below the first of these is being followed, and cannot leap by the second.
_FOLLOWED, _LEAP = 0.15, 1.2
_SIZE_NOISE = np.array([0.24, 0.12])  # of the logarithms; limbs change a width more than a height
_MAX_MISSES = 2  # after this many misses, a track in a crowd needs a repeated detection
_GATE = 4.0  # standard deviations
_FORBIDDEN = 1e6


class Associator:
    """Matches detections to the predicted tracks. Ids stay below `max_targets`."""

    def __init__(self, max_targets: int = 16) -> None:
        self._max_targets = max_targets
        self._reset(0)

    def _reset(self, stamp_ns: int) -> None:
        count = self._max_targets
        self._stamp_ns = stamp_ns
        self._pixels = np.zeros((count, 2))
        self._sizes = np.zeros((count, 2))
        self._velocity = np.zeros((count, 2))
        self._age = np.zeros(count)  # seconds since each id was given out
        self._hits = np.zeros(count, int)
        self._misses = np.zeros(count, int)
        self._labels = np.full(count, '', object)
        self._unassigned = np.zeros((0, 2))  # the last detections that got no id
        self._noise = _INITIAL_NOISE**2  # the estimated innovation variance, in pixels²

    def assign(
        self,
        stamp_ns: int,
        pixels: np.ndarray,
        expected: Expected,
        labels: Sequence[str] = (),
        sizes: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return an id, or UNASSIGNED, for each of the pixels (N, 2), which are listed best first.

        `labels` are the ids that an external tracker gave them, if any. A label keeps its track.
        `sizes` (N, 2) are the widths and heights of boxes, in pixels.
        """
        elapsed = (stamp_ns - self._stamp_ns) * 1e-9
        if elapsed < -_TRACK_TIMEOUT:
            self._reset(stamp_ns)
        elapsed = max(elapsed, 0.0)
        self._stamp_ns = stamp_ns
        self._age += elapsed
        ids = np.full(len(pixels), UNASSIGNED)
        names = np.array(list(labels) or [''] * len(pixels), object)[:_MAX_DETECTIONS]
        pixels = pixels[:_MAX_DETECTIONS]

        sizes = np.zeros_like(pixels) if sizes is None else sizes[:_MAX_DETECTIONS]
        area = sizes.prod(1)

        tracks, predicted, variance, alive = self._predict(expected)
        is_followed = variance < _FOLLOWED**2 * self._sizes[tracks].prod(1)
        square = _squared_distances(pixels, predicted)
        variance = variance + np.maximum(self._noise, _BOX_NOISE**2 * area)[:, None]
        shapes = (np.log1p(each) / _SIZE_NOISE for each in (sizes, self._sizes[tracks]))
        distance = square / variance + _squared_distances(*shapes)
        to_unassigned = _squared_distances(pixels, self._unassigned).min(1, initial=np.inf)
        max_step = np.where(
            area > 0, _BOX_STEP * np.sqrt(area), 40 + _SPEED * min(elapsed, _HORIZON)
        )
        seen_before = to_unassigned < max_step**2

        # The cost is the negative log of a Student density, whose heavy tails allow for an
        # overconfident track, plus a penalty for each recent miss.
        cost = np.log(variance) + 4 * np.log1p(distance / 6) + np.minimum(self._misses[tracks], 4)
        far = distance > _GATE**2
        if (alive & ~far).any():
            unconfirmed = ~alive | (self._misses[tracks] >= _MAX_MISSES)
            cost[far | (unconfirmed & ~seen_before[:, None])] = _FORBIDDEN
        named = (names != '')[:, None] & (self._labels[tracks] != '')
        other = named | (seen_before[:, None] & (to_unassigned[:, None] < square))
        other |= is_followed & (square > (_LEAP**2 * self._sizes[tracks].prod(1)))
        cost[far & alive & other] = _FORBIDDEN
        cost[named & (names[:, None] == self._labels[tracks])] = -1e3

        rows, columns = _solve_assignment(cost)
        ids[rows] = tracks[columns]
        self._adapt_noise(square[rows, columns])
        # While other tracks are alive, a new one needs two detections, so that an outlier starts
        # none.
        confirmed = seen_before | (names != '') | (not alive.any())
        new_rows = np.flatnonzero(confirmed & (ids[: len(pixels)] == UNASSIGNED))
        if len(new_rows):
            # The id that has been out of use the longest is the least likely to be waited for.
            free = np.setdiff1d(np.arange(self._max_targets), np.r_[tracks[alive], ids])
            free = free[np.argsort(-self._age[free], kind='stable')][: len(new_rows)]
            ids[new_rows[: len(free)]] = free
        self._update_tracks(ids[: len(pixels)], pixels, names, sizes)
        return ids

    def _predict(self, expected: Expected) -> tuple[np.ndarray, ...]:
        """Return the ids in use, their predicted pixels and variances, and which are not lost."""
        age = np.minimum(self._age, _HORIZON)
        pixels = self._pixels + self._velocity * age[:, None]
        variance = (_SPEED * age * np.where(self._hits > 1, 0.25, 1)) ** 2
        known = self._hits > 0
        alive = known & (self._age < _TRACK_TIMEOUT)
        ours = (expected.ids >= 0) & (expected.ids < self._max_targets)
        ids = expected.ids[ours].astype(int)
        pixels[ids] = expected.pixels[ours]
        variance[ids] = np.minimum(expected.sigma[ours], 1e4) ** 2
        known[ids] = alive[ids] = True
        return np.flatnonzero(known), pixels[known], variance[known], alive[known]

    def _adapt_noise(self, square: np.ndarray) -> None:
        if len(square):
            sample = float(np.minimum(square / 2, 6 * self._noise).mean())
            self._noise = min(max(0.9 * self._noise + 0.1 * sample, _MIN_NOISE**2), 1e6)

    def _update_tracks(
        self, ids: np.ndarray, pixels: np.ndarray, names: np.ndarray, sizes: np.ndarray
    ) -> None:
        given = ids != UNASSIGNED
        self._unassigned = pixels[~given]
        ids, pixels, names = ids[given], pixels[given], names[given]
        age = self._age[ids]
        self._hits[ids] = hits = np.where(age < _TRACK_TIMEOUT, self._hits[ids], 0) + 1
        velocity = (pixels - self._pixels[ids]) / np.maximum(age, 0.01)[:, None]
        gain = np.where(hits > 2, 0.5, 1.0)[:, None]
        velocity = gain * velocity + (1 - gain) * self._velocity[ids]
        self._velocity[ids] = velocity * (hits > 1)[:, None]
        self._pixels[ids], self._sizes[ids] = pixels, sizes[given]
        self._age[ids] = 0
        self._misses += 1
        self._misses[ids] = 0
        self._labels[ids[names != '']] = names[names != '']


def with_ids(ids: np.ndarray, pixels: np.ndarray, *columns: np.ndarray | None) -> Detections:
    """The detections that have an id, in order of id; the first one where an id repeats."""
    unique, rows = np.unique(ids, return_index=True)
    rows = rows[unique != UNASSIGNED]
    return Detections(ids[rows], pixels[rows], *(c if c is None else c[rows] for c in columns))


def _squared_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return ((points[:, None] - others) ** 2).sum(-1)


def _solve_assignment(cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair rows with columns greedily, then swap pairs while that lowers the total cost."""
    count = min(cost.shape)
    rows, columns = np.zeros((2, count), int)
    left = cost.copy()
    for k in range(count):
        rows[k], columns[k] = divmod(int(left.argmin()), cost.shape[1])
        left[rows[k]] = left[:, columns[k]] = np.inf
    for _ in range(2 * count - 2):
        crossed = cost[np.ix_(rows, columns)]
        gain = crossed.diagonal() + crossed.diagonal()[:, None] - crossed - crossed.T
        a, b = divmod(int(gain.argmax()), count)
        if gain[a, b] < 1e-6:
            break
        columns[[a, b]] = columns[[b, a]]
    allowed = cost[rows, columns] < _FORBIDDEN
    return rows[allowed], columns[allowed]
