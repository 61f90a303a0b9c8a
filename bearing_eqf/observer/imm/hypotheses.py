"""The detections say what to trust: each one weighs the accounts by how well they foresaw it.

Every account has two outcomes, that the detection is its feature or that it is an outlier, and one
more outcome starts afresh at the detection. The accounts then go on from the likeliest outcomes.
Densities leave out 1 / 2π.
"""

import numpy as np

from bearing_eqf.observer.data.events import DetectionEvent
from bearing_eqf.observer.data.sizes import filtered_size, noise_of
from bearing_eqf.observer.imm import adaptation, common_motion, modes, riccati
from bearing_eqf.observer.imm.modes import COUNT, FOLLOW, HEARS_FLOW, MAIN, RIVALS, SETTLED, Tracks
from bearing_eqf.observer.imm.motion import POSITION
from bearing_eqf.observer.imm.riccati import squared

TAIL = 10.0  # half the degrees of freedom of the Student's t that an innovation follows
OUTLIER_VARIANCE = 0.25**2  # rad²: outliers are taken to scatter over much of an image
MIN_OUTLIER_SHARE = 0.01
JUMP_ODDS = 0.01  # that a settled track is wrong, rather than a detection which it rejects
# No detection raises the odds of an account against FOLLOW by more than this, or those of a rival
# by more than twice this. So two that agree cannot unseat a settled track, and three can.
MAX_EVIDENCE = 20.0
RIVAL_FADING = 0.7  # per rejection, so that rivals which explain nothing make room for new ones
SWITCH_RATE = 0.05  # 1/s: how often another account becomes the right one
RESTLESS = 0.15  # the same per detection, for a track that is restless

# The outcomes are in the order: each account accepts; the fresh start; each account rejects.
_FRESH = COUNT
_PARENT = np.r_[: COUNT + 1, :COUNT]
_ACCOUNT = np.where(MAIN.stop > _PARENT, _PARENT, FOLLOW)
_STAYS = np.arange(MAIN.stop)[:, None] == _ACCOUNT


def fuse_detections(tracks: Tracks, seen: DetectionEvent) -> Tracks:
    """Apply one detection to each track. `detected_ns` becomes its stamp where it is accepted."""
    elapsed = (seen.stamp_ns - tracks.offered_ns) * 1e-9
    noise = noise_of(seen, tracks.noise)[:, None]
    alone, own_innovation = tracks, riccati.detection_innovation(tracks, seen.directions)
    tracks, innovation = common_motion.carried(tracks, seen.directions, noise), own_innovation
    if tracks is not alone:
        innovation = riccati.detection_innovation(tracks, seen.directions)

    outcomes = _outcomes(tracks, innovation, noise)
    switch = np.where(tracks.is_restless, RESTLESS, np.minimum(SWITCH_RATE * elapsed, RESTLESS))
    picked, weight = _successors(outcomes, switch)

    inlier = np.add.reduce(outcomes[:, :_FRESH], 1) / np.add.reduce(outcomes, 1)
    learnt = adaptation.after_detection(alone, seen, own_innovation, noise, inlier)
    size = filtered_size(tracks.size, seen.size, elapsed, inlier)
    tracks = tracks.changed(**learnt, size=size, weight=weight)
    return common_motion.restarted(_gone_on(tracks, seen, picked, innovation, noise))


def doubted(tracks: Tracks, share: np.ndarray, heirs: list[int]) -> Tracks:
    """Move this share (N,) of the weight from the accounts that take flow to the `heirs`."""
    lost = tracks.weight * HEARS_FLOW * share[:, None]
    weight, gained = tracks.weight - lost, np.add.reduce(lost, 1) / len(heirs)
    for heir in heirs:
        weight[:, heir] += gained
    return tracks.changed(weight=weight)


def _outcomes(tracks: Tracks, innovation: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(N, 2 COUNT + 1): the probability of each outcome, up to a factor for each feature."""
    total, share = tracks.variance + noise, tracks.outlier_share[:, None] + MIN_OUTLIER_SHARE
    fits = (1 - share) * (1 + squared(innovation) / (2 * TAIL * total)) ** -(TAIL + 1) / total
    stray, leaders = share / OUTLIER_VARIANCE, tracks.leaders
    fits = np.minimum(fits, MAX_EVIDENCE * np.maximum(fits[:, :1], stray))
    fits[:, RIVALS] = np.minimum(fits[:, RIVALS], 2 * MAX_EVIDENCE * stray)
    if np.count_nonzero(tracks.size):
        # An outlier is another object, which a box that overlaps the expected one is not.
        away = (squared(innovation[leaders]) + 1e-20) / (tracks.area + 1e-20)
        stray = stray * (np.minimum(away, 1) ** 3 + 1e-6)[:, None]
    accepts, rejects = tracks.weight * fits, tracks.weight * stray
    rejects[:, RIVALS] *= RIVAL_FADING
    # A track is the more likely to be wrong the fewer detections it has, and the vaguer it is.
    wrong = share[:, 0] * np.maximum(0.9 * 0.1 ** (tracks.hits[leaders] - 1.0), JUMP_ODDS)
    wrong += np.minimum(4 * tracks.variance[leaders] / OUTLIER_VARIANCE, 1) ** 1.5
    fresh = (wrong * tracks.weight[leaders] / OUTLIER_VARIANCE)[:, None]
    return np.concatenate([accepts, fresh, rejects], 1)


def _successors(outcomes: np.ndarray, switch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outcome that each account goes on from, and its weight; both (N, COUNT).

    An account takes over another's outcome when its own has become less likely than a switch. The
    rivals are the likeliest outcomes that follow flow, after FOLLOW's.
    """
    rows = np.arange(len(outcomes))[:, None]
    offers = outcomes[:, None] * np.where(_STAYS, 1.0, switch[:, None, None])
    main, left = offers.argmax(2), outcomes * _STAYS[FOLLOW]
    left[rows, main[:, :1]] = 0
    rivals = (-left).argsort(1, kind='stable')[:, : COUNT - MAIN.stop]
    weight = np.concatenate([np.maximum.reduce(offers, 2), left[rows, rivals]], 1)
    return np.concatenate([main, rivals], 1), weight / np.add.reduce(weight, 1)[:, None]


def _gone_on(
    tracks: Tracks,
    seen: DetectionEvent,
    picked: np.ndarray,
    innovation: np.ndarray,
    noise: np.ndarray,
) -> Tracks:
    """Put each account in the state of the outcome that it picked."""
    parent, fresh, accepts = _PARENT[picked], picked == _FRESH, picked < _FRESH
    old = np.arange(len(tracks))[:, None], np.minimum(parent, COUNT - 1)
    if np.count_nonzero(fresh):
        tracks = tracks.beside(modes.started(seen.directions, noise[:, 0]))
    tracks = riccati.update(tracks.chosen(parent), POSITION, innovation[old], noise, accepts)
    hits = np.where(fresh, 1, tracks.hits[old] + accepts)
    unseated = (parent[:, FOLLOW] >= MAIN.stop) & (hits[:, FOLLOW] <= SETTLED)
    if np.count_nonzero(unseated):
        tracks = modes.unlearnt(tracks, unseated & (tracks.leaders[1] == FOLLOW))
    return riccati.recentre(tracks.restricted(modes.STATES)).changed(
        hits=hits,
        detected_ns=np.where(accepts | fresh, seen.stamp_ns, tracks.detected_ns[old]),
        offered_ns=np.full(len(tracks), seen.stamp_ns),
    )
