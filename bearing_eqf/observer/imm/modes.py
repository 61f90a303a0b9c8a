"""The accounts that can be given of a feature's motion, and the table that holds them.

Every feature runs one Riccati filter for each account. They differ in what they take v̄ from.
"""

from dataclasses import dataclass

import numpy as np

from bearing_eqf.observer.data.events import NEVER_NS, DetectionEvent
from bearing_eqf.observer.data.sizes import noise_of
from bearing_eqf.observer.imm import motion, riccati
from bearing_eqf.observer.imm.motion import ACCELERATION, POSITION, SIZE, SLIP, VELOCITY
from bearing_eqf.observer.imm.riccati import Belief

# FOLLOW: flow is the feature's motion. LOOSE: it is so only roughly. COAST: flow is of something
# else, and the feature goes on as it went. HOLD: it stays where it was detected. The RIVALS follow
# flow too, but from another place, such as a detection that the others took for an outlier.
FOLLOW, LOOSE, COAST, HOLD = range(4)
MAIN, RIVALS = slice(0, 4), slice(4, None)
COUNT = 6
HEARS_FLOW = ~np.isin(np.arange(COUNT), (COAST, HOLD))
STATES = np.ones((COUNT, SIZE))  # those that each account has; the others stay zero
STATES[COAST, SLIP] = STATES[HOLD, [VELOCITY, ACCELERATION, SLIP]] = 0
SETTLED = 3  # accepted detections
UNREST_NS = 150_000_000  # a jolt in the flow this long before the newest detection still counts

FIRST_WEIGHTS = np.array([1, 0.03, 0.1, 0.03, 0, 0])
FIRST_AGILITY = 2.0  # (rad/s²)²: hand-held motion a metre or two from the target
# Each of these is for a point in radians, and for a box in its own sizes.
DRIFT = 0.0003, 0.05  # per s: how fast sound flow creeps off its feature
FIRST_SLIP = 0.01, 0.3  # per s: the same for LOOSE
FIRST_WANDER = 0.1, 0.5  # per √s: how far a feature strays from HOLD
WOBBLE = 0.15  # per √s: motion of a box that flow sees, but that does not last


@dataclass(frozen=True, eq=False)
class Tracks(Belief):
    """One row for each feature. The belief and the next three columns are per account."""

    weight: np.ndarray  # (N, COUNT) probability
    hits: np.ndarray  # (N, COUNT) number of accepted detections
    detected_ns: np.ndarray  # (N, COUNT) the newest of them
    ids: np.ndarray
    size: np.ndarray  # (N, 2) width and height in radians; 0 for a point
    offered_ns: np.ndarray  # newest detection, accepted or not
    flow_start_ns: np.ndarray  # start of the interval of flow that is under way
    flowed_ns: np.ndarray  # newest flow
    jolted_ns: np.ndarray  # newest flow that broke with the motion before it
    # What `learning` keeps up:
    agility: np.ndarray  # variance of the acceleration that flow shows
    limpness: np.ndarray  # the variance of a box's flow over the usual one; less if it is rigid
    swing: np.ndarray  # the least agility that the recent speeds allow
    misses: np.ndarray  # (N, 3) LOOSE's slip, COAST's agility and HOLD's wander, as variances
    noise: np.ndarray  # the detector's variance over the usual one, where it gives none
    lean: np.ndarray  # (N, 3) FOLLOW's newest normalised innovation, in the still frame
    zigzag: np.ndarray  # running share of those that were large and opposed to the one before
    outlier_share: np.ndarray

    @property
    def area(self) -> np.ndarray:
        return self.size[:, 0] * self.size[:, 1]

    @property
    def leaders(self) -> tuple[np.ndarray, np.ndarray]:
        """An index that picks each feature's likeliest account."""
        return np.arange(len(self.ids)), self.weight.argmax(1)

    @property
    def is_box(self) -> np.ndarray:
        return self.size[:, 0] > 0

    @property
    def is_restless(self) -> np.ndarray:
        """Whether flow is apt to fail, as it is for a box and after a jolt."""
        return self.is_box | (self.jolted_ns > self.offered_ns - UNREST_NS)


def started(directions: np.ndarray, variance: np.ndarray) -> Belief:
    """A belief (N, 1) that rests on one detection, with the motion model's stationary spread."""
    spread = np.zeros((len(variance), 1, SIZE))
    spread[:, 0, POSITION] = variance
    spread[:, 0, VELOCITY] = FIRST_AGILITY / motion.FADE_RATE**2
    spread[:, 0, ACCELERATION] = FIRST_AGILITY
    return riccati.at_rest(directions[:, None], spread)


def born(seen: DetectionEvent) -> Tracks:
    """Tracks that start at their first detection."""
    count = len(seen.ids)
    zeros, first = np.zeros(count), np.zeros((count, COUNT), np.int64)
    now, never = np.full(count, seen.stamp_ns, np.int64), np.full(count, NEVER_NS, np.int64)
    return Tracks(
        **vars(started(seen.directions, noise_of(seen)).chosen(first).restricted(STATES)),
        weight=first + FIRST_WEIGHTS / FIRST_WEIGHTS.sum(),
        hits=first + 1,
        detected_ns=first + now[:, None],
        ids=seen.ids,
        size=seen.size,
        offered_ns=now,
        flow_start_ns=never,
        flowed_ns=never,
        jolted_ns=never,
        agility=zeros + FIRST_AGILITY,
        limpness=zeros + 1,
        swing=zeros,
        misses=_first_misses(seen.size.prod(1)),
        noise=zeros + 1,
        lean=np.zeros((count, 3)),
        zigzag=zeros,
        outlier_share=zeros,
    )


def unlearnt(tracks: Tracks, rows: np.ndarray) -> Tracks:
    """What these rows have learnt of their motion was about something else."""
    return tracks.changed(
        agility=np.where(rows, FIRST_AGILITY, tracks.agility),
        swing=tracks.swing * ~rows,
        misses=np.where(rows[:, None], _first_misses(tracks.area), tracks.misses),
    )


def without_motion(tracks: Tracks, variance: float) -> Tracks:
    """v̄ is no longer what it was. It starts from zero, this uncertain, and is learnt anew."""
    mean = tracks.mean.copy()
    mean[:, :, [VELOCITY, ACCELERATION]] = 0
    tracks = unlearnt(tracks.changed(mean=mean), np.ones(len(tracks), bool))
    return riccati.widen(tracks, variance, {VELOCITY: 1}).restricted(STATES)


def noise_levels(tracks: Tracks) -> np.ndarray:
    """(N, COUNT, 3): the factors of `motion`'s three process noises, less the gyro's own."""
    causes = np.empty((len(tracks), 6))
    causes[:, 0], causes[:, 1], causes[:, 2] = 1, tracks.limpness * tracks.area, tracks.agility
    causes[:, 3:] = tracks.misses
    return causes.dot(_LEVELS).reshape(-1, COUNT, 3)


def _first_misses(area: np.ndarray) -> np.ndarray:
    slip, wander = (np.where(area > 0, b * b * area, p * p) for p, b in (FIRST_SLIP, FIRST_WANDER))
    return np.column_stack([slip, np.full(len(area), FIRST_AGILITY), wander])


def _levels() -> np.ndarray:
    """From 1, the area, the agility and the misses to each account's agility, slip and walk."""
    levels = np.zeros((6, COUNT, 3))
    levels[0, HEARS_FLOW, 1] = DRIFT[0] ** 2
    levels[1, HEARS_FLOW, 1:] = DRIFT[1] ** 2, WOBBLE**2
    levels[2, HEARS_FLOW, 0] = 1
    levels[3, LOOSE, 1] = levels[4, COAST, 0] = levels[5, HOLD, 2] = 1
    return levels.reshape(6, -1)


_LEVELS = _levels()
