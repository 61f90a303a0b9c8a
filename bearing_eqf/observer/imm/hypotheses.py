"""The hypotheses about one detection: how likely each is, and which of them are kept.

Each of the COUNT filters gives two hypotheses: the detection is its feature, or it is an outlier.
One more hypothesis says that the track is wrong, and restarts it at the detection. Their order is:
each filter accepts, the restart, each filter rejects. All densities leave out the factor 1 / 2π.
"""

import numpy as np

from bearing_eqf.observer.imm.modes import ALTERNATIVES, COUNT, FLOW, MODES
from bearing_eqf.observer.imm.riccati import squared
from bearing_eqf.observer.imm.tracks import Tracks

RESTART = COUNT
PARENT = np.r_[: COUNT + 1, :COUNT]  # the filter that each hypothesis comes from

DEGREES_OF_FREEDOM = 20.0  # of the Student's t for an innovation, whose variance is only estimated
OUTLIER_VARIANCE = 0.25**2  # rad²: outliers scatter over much of an image
MIN_OUTLIER_SHARE = 0.01  # even a detector that has never failed may do so now
# One detection raises the odds of a mode against FLOW by at most the first ratio, and those of an
# alternative hypothesis by at most the second. With MIN_RESTART_ODDS, two detections that agree
# therefore cannot replace a confirmed track, and three can.
MAX_MODE_RATIO, MAX_ALTERNATIVE_RATIO = 20.0, 40.0
ALTERNATIVE_DECAY = 0.7  # per rejection, so that hypotheses which explain nothing make room
# The odds that the track is wrong, and not the detection that it rejects. They are nearly even
# after one detection, and each further one divides them by ten.
INITIAL_RESTART_ODDS, RESTART_ODDS_DECAY, MIN_RESTART_ODDS = 0.9, 0.1, 0.01
# A restart also becomes likely as the track's variance nears this, in rad², since the track then
# says little more than an outlier does. The power keeps that negligible for a precise track.
UNINFORMATIVE_VARIANCE, UNINFORMATIVE_POWER = OUTLIER_VARIANCE / 4, 1.5
# An outlier is another object, so a box that overlaps the predicted one is hardly ever one. Its
# density falls with this power of the squared distance in box sizes, down to a floor.
OVERLAP_POWER, OVERLAP_FLOOR = 3, 1e-6
TRANSITION_RATE = 0.05  # 1/s: a point's flow fails about once in 20 s
MAX_TRANSITION = 0.15  # per detection, which is also the probability where flow is unreliable

_MODE = np.where(MODES.stop > PARENT, PARENT, FLOW)
_IS_OWN = np.arange(MODES.stop)[:, None] == _MODE  # (modes, hypotheses)


def score(tracks: Tracks, innovation: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return each hypothesis's probability (N, 2 COUNT + 1), up to a factor for each feature.

    `innovation` is (N, COUNT, 2) in radians, and `noise` (N, 1) is the detection's variance.
    """
    best, outlier_share = tracks.most_likely, tracks.outlier_share[:, None] + MIN_OUTLIER_SHARE
    outlier = outlier_share / OUTLIER_VARIANCE
    inlier = (1 - outlier_share) * _student_density(innovation, tracks.variance + noise)
    inlier = np.minimum(inlier, MAX_MODE_RATIO * np.maximum(inlier[:, FLOW, None], outlier))
    inlier[:, ALTERNATIVES] = np.minimum(inlier[:, ALTERNATIVES], MAX_ALTERNATIVE_RATIO * outlier)
    if np.count_nonzero(tracks.size):
        outlier = outlier * _overlap_factor(innovation[best], tracks.area)[:, None]

    accepts, rejects = tracks.probability * inlier, tracks.probability * outlier
    rejects[:, ALTERNATIVES] *= ALTERNATIVE_DECAY
    odds = _restart_odds(outlier_share[:, 0], tracks.hits[best], tracks.variance[best])
    restarts = odds * tracks.probability[best] / OUTLIER_VARIANCE
    return np.concatenate([accepts, restarts[:, None], rejects], 1)


def inlier_probability(scores: np.ndarray) -> np.ndarray:
    """Return the probability (N,) that the detection belongs to the track."""
    return np.add.reduce(scores[:, :RESTART], 1) / np.add.reduce(scores, 1)


def transition_probability(tracks: Tracks, elapsed: np.ndarray) -> np.ndarray:
    """Return the probability (N,) that the mode has changed within `elapsed` seconds."""
    by_time = np.minimum(TRANSITION_RATE * elapsed, MAX_TRANSITION)
    return np.where(tracks.has_unreliable_flow, MAX_TRANSITION, by_time)


def select(scores: np.ndarray, transition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the hypothesis that each filter continues from, and its probability; both (N, COUNT).

    This takes the place of the IMM's mixing. Each mode takes its most likely predecessor instead
    of the mean of all. The alternative hypotheses are FLOW's next most likely ones.
    """
    rows = np.arange(len(scores))[:, None]
    paths = scores[:, None] * np.where(_IS_OWN, 1.0, transition[:, None, None])
    for_modes, left = paths.argmax(2), scores * _IS_OWN[FLOW]
    left[rows, for_modes[:, FLOW, None]] = 0
    alternatives = (-left).argsort(1, kind='stable')[:, : COUNT - MODES.stop]
    kept = np.concatenate([np.maximum.reduce(paths, 2), left[rows, alternatives]], 1)
    return np.concatenate([for_modes, alternatives], 1), kept / np.add.reduce(kept, 1)[:, None]


def _student_density(innovation: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the density of Student's t in two dimensions."""
    base = 1 + squared(innovation) / (DEGREES_OF_FREEDOM * variance)
    return base ** -(DEGREES_OF_FREEDOM / 2 + 1) / variance


def _overlap_factor(innovation: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Return 1 for a point or a distant box, and less for a box that overlaps the predicted one."""
    squared_distance = (squared(innovation) + 1e-20) / (area + 1e-20)
    return np.minimum(squared_distance, 1) ** OVERLAP_POWER + OVERLAP_FLOOR


def _restart_odds(outlier_share: np.ndarray, hits: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the prior odds that a track is wrong, which are high if it is young or uncertain."""
    young = np.maximum(INITIAL_RESTART_ODDS * RESTART_ODDS_DECAY ** (hits - 1.0), MIN_RESTART_ODDS)
    uncertain = np.minimum(variance / UNINFORMATIVE_VARIANCE, 1) ** UNINFORMATIVE_POWER
    return outlier_share * young + uncertain
