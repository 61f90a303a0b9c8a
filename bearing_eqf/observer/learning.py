"""What the innovations teach each track about the noise levels that no user could know.

Throughout, `surprise` is the normalised innovation |r|² / 2s, whose mean is 1 when all is well.
"""

import numpy as np

from bearing_eqf.observer import motion, riccati
from bearing_eqf.observer.motion import POSITION, SLIP, TRAVEL, VELOCITY
from bearing_eqf.observer.riccati import Tracks, squared

AGILITY_RANGE = (1e-3, 1e7)  # (rad/s²)²
LEARNING_RATE = 0.1
JOLT_MEMORY = 10.0  # 1/s²: the agility that a jolt leaves per (rad/s)², since more may follow
JOLT = 20.0  # a surprise beyond this is no longer explained by the learnt agility
OUTLIER_MEMORY, MAX_OUTLIER_SHARE = 0.05, 0.5
LEAN_MEMORY, LEAN_LIMIT = 0.2, 18.0  # the limit is on a χ² with two degrees of freedom
SWING_MEMORY, SLIP_MEMORY = 3.0, 1.0  # s


def watch_agility(
    tracks: Tracks, surprise: np.ndarray, weight: np.ndarray, elapsed: np.ndarray | float
) -> Tracks:
    """A gradient step on the likelihood, which rests where the mean surprise is 1.

    Innovations show only how smooth v̄ is, not how far it swings while nothing measures it. So the
    agility stays at least that which gives the recent speeds as the model's stationary spread.
    """
    swing = 0.25 * motion.FADE_RATE**2 * squared(tracks.mean[:, VELOCITY])
    swing = np.maximum(tracks.swing * np.exp(elapsed / -SWING_MEMORY), swing)
    agility = tracks.agility * np.exp(LEARNING_RATE * weight * (np.minimum(surprise, JOLT) - 1))
    low, high = AGILITY_RANGE
    return tracks.changed(agility=np.minimum(np.maximum(agility, swing + low), high), swing=swing)


def outlier_share(tracks: Tracks, rejected: bool, present: np.ndarray) -> np.ndarray:
    """The running share of rejected detections."""
    target = float(rejected) - tracks.outlier_share
    share = tracks.outlier_share + OUTLIER_MEMORY * target * present
    return np.minimum(share, MAX_OUTLIER_SHARE) if rejected else share


def absorb_jolt(tracks: Tracks, interval: float, excess: np.ndarray) -> Tracks:
    """Allow for the step in v̄ that adds `excess` to the variance of one interval's travel.

    It came at any time in the interval, so its effect on the travel has mean ½ and variance 1/12.
    """
    step = 3 * excess / interval**2
    moved = {POSITION: interval, TRAVEL: interval}
    tracks = riccati.widen(tracks, step / 4, {**moved, VELOCITY: 2})
    tracks = riccati.widen(tracks, step / 12, moved)
    return tracks.changed(agility=tracks.agility + JOLT_MEMORY * step)


def refused_slip(tracks: Tracks, mismatch: np.ndarray) -> np.ndarray:
    """Tracks that go on being detected while they refuse flow remember how far off it was."""
    confirmed = tracks.deaf & (tracks.detected_ns > tracks.deaf_ns)
    return np.maximum(tracks.slip, squared(mismatch) * confirmed)


def watch_slip(
    tracks: Tracks,
    innovation: np.ndarray,
    total: np.ndarray,
    chosen: np.ndarray,
    elapsed: np.ndarray,
) -> Tracks:
    """Innovations that keep leaning one way mean that the patch is creeping off its feature."""
    normalised = innovation / np.sqrt(total)[:, None]
    lean = tracks.lean + (LEAN_MEMORY * chosen)[:, None] * (normalised - tracks.lean)
    slip = np.maximum(tracks.slip * np.exp(elapsed / -SLIP_MEMORY), squared(tracks.mean[:, SLIP]))
    leaning = squared(lean) > LEAN_LIMIT * LEAN_MEMORY / (2 - LEAN_MEMORY)
    if np.count_nonzero(leaning):
        offset = leaning * squared(lean) * total
        rate = offset / np.maximum(elapsed / LEAN_MEMORY, 0.2) ** 2
        tracks = riccati.widen(riccati.widen(tracks, offset, {POSITION: 1}), rate, {SLIP: 1})
        lean, slip = lean * ~leaning[:, None], slip + rate
    return tracks.changed(lean=lean, slip=slip)
