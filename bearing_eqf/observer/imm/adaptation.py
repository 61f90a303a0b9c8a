"""What the innovations teach each track about the noise levels that no user could know.

Throughout, `surprise` is the normalised innovation |r|² / 2s, whose mean is 1 when all is well.
Each level is scaled towards that.
"""

import numpy as np

from bearing_eqf.observer.data.events import DetectionEvent
from bearing_eqf.observer.imm import motion, riccati
from bearing_eqf.observer.imm.modes import FOLLOW, HOLD, LOOSE, MAIN, Tracks
from bearing_eqf.observer.imm.motion import POSITION, TRAVEL, VELOCITY
from bearing_eqf.observer.imm.riccati import squared

RATE = 0.1  # per measurement; a young track learns faster
MAX_SURPRISE, LARGE_SURPRISE = 10.0, 3.0
JOLT = 20.0  # a surprise of the flow beyond this is no longer explained by the learnt agility
JOLT_MEMORY = 10.0  # 1/s²: the agility that a jolt leaves per (rad/s)², since more may follow
SWING_MEMORY = 3.0  # s
SHARE_MEMORY, FIRST_OUTLIER_SHARE, MAX_OUTLIER_SHARE = 0.05, 0.1, 0.5
ON_FLOW_NS = 120_000_000
# The least and the most that can be learnt:
AGILITY_RANGE = 1e-3, 1e7
MISSES_RANGE = np.array([(1e-5, AGILITY_RANGE[0], 1e-7), (10, AGILITY_RANGE[1], 10)])
LIMPNESS_RANGE = 0.1, 1  # a box that is limper than usual is left to LOOSE
NOISE_RANGE = 0.1, 1e4


def after_detection(
    tracks: Tracks,
    seen: DetectionEvent,
    innovation: np.ndarray,
    noise: np.ndarray,
    inlier: np.ndarray,
) -> dict[str, np.ndarray]:
    """The columns that a detection changes. It teaches as far as it is likely to be an `inlier`."""
    total, hits = tracks.variance + noise, tracks.hits[tracks.leaders]
    surprise, detectors = squared(innovation) / (2 * total), noise / total
    excess = (np.minimum(surprise, MAX_SURPRISE) - 1) * inlier[:, None]
    # The excess is shared between each account and the detector, as the variance was.
    factor = 1 + np.maximum(RATE, 1 / (hits + 0.2))[:, None] * excess * (1 - detectors)
    push = np.add.reduce((tracks.weight * excess * detectors)[:, MAIN], 1)

    # Noise makes successive innovations point opposite ways; motion that is missed, the same way.
    scale = 2 * total[:, FOLLOW] * np.maximum(surprise[:, FOLLOW] / LARGE_SURPRISE, 1)
    miss = (innovation[:, FOLLOW, None] @ tracks.group[:, FOLLOW, :2])[:, 0]
    lean = miss * (inlier / np.sqrt(scale))[:, None]
    opposed = -np.add.reduce(lean * tracks.lean, 1)
    push = np.minimum(push + opposed, LARGE_SURPRISE) * (seen.variance == 0)
    zigzags = (surprise[:, FOLLOW] > LARGE_SURPRISE) & (opposed > 0)

    limper = np.where(tracks.is_box, factor[:, FOLLOW] ** 2, 1)
    share = tracks.outlier_share + SHARE_MEMORY * (1 - inlier - tracks.outlier_share)
    learnt = {
        'misses': _within(tracks.misses * factor[:, LOOSE : HOLD + 1], *MISSES_RANGE),
        'noise': _within(
            tracks.noise * np.exp(np.maximum(RATE, 1 / (hits + 4)) * push), *NOISE_RANGE
        ),
        'limpness': _within(tracks.limpness * limper, *LIMPNESS_RANGE),
        'lean': lean,
        'zigzag': tracks.zigzag + SHARE_MEMORY * (zigzags - tracks.zigzag),
        'outlier_share': np.minimum(share, MAX_OUTLIER_SHARE),
    }
    unaided = tracks.flowed_ns < seen.stamp_ns - ON_FLOW_NS
    if np.count_nonzero(unaided):
        elapsed = unaided * (seen.stamp_ns - tracks.offered_ns) * 1e-9
        learnt |= _agility(tracks, np.where(unaided, factor[:, FOLLOW], 1), elapsed)
    return learnt


def after_flow(tracks: Tracks, surprise: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """The columns that flow changes. A track that took none is given a `surprise` of 1."""
    return _agility(tracks, np.exp(RATE * (surprise - 1)), interval)


def absorb_jolt(tracks: Tracks, interval: float, excess: np.ndarray) -> Tracks:
    """Allow for the step in v̄ that adds `excess` (N, COUNT) to the variance of the travel.

    It came at any time in the interval, so its effect on the travel has mean ½ and variance 1/12.
    """
    step = 3 * excess / interval**2
    moved = {POSITION: interval, TRAVEL: interval}
    tracks = riccati.widen(tracks, step / 4, {**moved, VELOCITY: 2})
    tracks = riccati.widen(tracks, step / 12, moved)
    return tracks.changed(agility=tracks.agility + JOLT_MEMORY * step[:, FOLLOW])


def briefed(newcomers: Tracks, others: Tracks) -> Tracks:
    """All tracks share a detector, so the others' experience of it is a newcomer's best guess."""
    share = (others.outlier_share.sum() + FIRST_OUTLIER_SHARE) / (len(others) + 1)
    noise = np.exp(np.log(others.noise).sum() / (len(others) + 1))
    return newcomers.changed(
        outlier_share=newcomers.outlier_share + share, noise=newcomers.noise * noise
    )


def _agility(
    tracks: Tracks, factor: np.ndarray, elapsed: np.ndarray | float
) -> dict[str, np.ndarray]:
    """Innovations show only how smooth v̄ is, not how far it swings while nothing measures it.

    So the agility stays at least that whose stationary spread gives the recent speeds.
    """
    swing = 0.25 * motion.FADE_RATE**2 * squared(tracks.mean[:, FOLLOW, VELOCITY])
    swing = np.maximum(tracks.swing * np.exp(elapsed / -SWING_MEMORY), swing)
    low, high = AGILITY_RANGE
    return {'agility': _within(tracks.agility * factor, swing + low, high), 'swing': swing}


def _within(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """`np.clip`, in a quarter of its time on small arrays."""
    return np.minimum(np.maximum(values, low), high)
