"""How far to believe each measurement, and what the innovations teach about the noise levels.

Throughout, `surprise` is the normalised innovation |r|² / 2s, whose mean is 1 when all is well.
"""

import numpy as np

from bearing_eqf.observer import motion, riccati
from bearing_eqf.observer.events import NEVER_NS, FlowEnd, Sighting
from bearing_eqf.observer.motion import POSITION, SIZE, SLIP, TRAVEL
from bearing_eqf.observer.riccati import Tracks, squared
from bearing_eqf.observer.rows import match

ON_FLOW_NS = 120_000_000  # flow this recent accounts for the motion since the last detection
OUTLIER_VARIANCE = 0.25**2  # rad²: outliers are taken to scatter over much of an image
VAGUE_VARIANCE = 0.12**2  # rad²: a prediction vaguer than this rejects nothing
OUTLIER_SHARES = (0.01, 0.5)  # the least and the most that is learnt
OUTLIER_MEMORY = 0.05
SWERVE_SHARE, SWERVE_FACTOR = 0.1, 12.0  # without flow, P may be this much too small, this often
LEAN_MEMORY, LEAN_LIMIT = 0.2, 18.0  # the limit is on a χ² with two degrees of freedom
SLIP_MEMORY_NS = 5e9
JOLT = 15.0  # a flow surprise beyond this is no longer explained by the learnt agility
LEARNING_RATE = 0.1
# Part of flow's sigma stands for slow errors, which do not show in its innovations.
USUAL_FLOW_SURPRISE = 0.5


def fuse_flow(tracks: Tracks, flow: FlowEnd) -> Tracks:
    """Apply flow to the tracks that were alive when its interval began."""
    index, present = match(tracks.ids, flow.ids)
    present &= tracks.flow_start_ns == flow.start_ns
    variance = flow.variance[index]
    innovation = riccati.flow_innovation(tracks, flow.step[index]) * present[:, None]
    half_square = 0.5 * squared(innovation)
    total = tracks.covariance[:, TRAVEL, TRAVEL] + variance
    surprise = half_square / total
    jolted = surprise > JOLT
    if jolted.any():
        tracks = _absorb_jolt(tracks, flow, jolted * (half_square - total))
    tracks = riccati.update(tracks, TRAVEL, innovation, variance, present * 1.0)
    return tracks.changed(
        agility=_learnt_agility(tracks, surprise / USUAL_FLOW_SURPRISE, present * 1.0),
        flow_start_ns=np.where(present, NEVER_NS, tracks.flow_start_ns),
        flowed_ns=np.where(present, flow.stamp_ns, tracks.flowed_ns),
    )


def _absorb_jolt(tracks: Tracks, flow: FlowEnd, excess: np.ndarray) -> Tracks:
    """Add the agility that explains the step. It may be a false match, so doubt the position."""
    unit = motion.transition(flow.stamp_ns - flow.start_ns)[1][0].reshape(SIZE, SIZE)
    needed = np.minimum(excess / unit[TRAVEL, TRAVEL], riccati.AGILITY_RANGE[1])
    tracks = tracks.changed(
        covariance=tracks.covariance + needed[:, None, None] * unit,
        agility=tracks.agility + 0.1 * needed,
    )
    return riccati.widen(tracks, {POSITION: 0.25 * excess})


def fuse_detections(tracks: Tracks, seen: Sighting) -> Tracks:
    """Apply detections. Afterwards `detected_ns` is their stamp where they were accepted."""
    index, present = match(tracks.ids, seen.ids)
    present &= tracks.offered_ns != seen.stamp_ns
    variance = seen.variance[index]
    innovation = riccati.detection_innovation(tracks, seen.directions[index])
    half_square = 0.5 * squared(innovation)
    predicted = tracks.covariance[:, POSITION, POSITION]
    total = predicted + variance
    on_flow = tracks.flowed_ns > seen.stamp_ns - ON_FLOW_NS

    # Three accounts of each detection: as predicted, after a swerve, or an outlier.
    widening = (SWERVE_FACTOR - 1) * ~on_flow
    wide = total + widening * predicted
    usual = (1 - SWERVE_SHARE) * np.exp(-half_square / total) / total
    swerve = SWERVE_SHARE * np.exp(-half_square / wide) / wide
    real = usual + swerve + 1e-300
    share = tracks.outlier_share + OUTLIER_SHARES[0]
    outlier = share / (1 - share) / (OUTLIER_VARIANCE + 10 * total) * (predicted < VAGUE_VARIANCE)
    trust = present * real / (real + outlier)
    accepted = trust > 0.5

    scale = 1 + widening * trust * np.maximum(swerve / real - SWERVE_SHARE, 0)
    tracks = tracks.changed(covariance=tracks.covariance * scale[:, None, None])
    tracks = riccati.update(tracks, POSITION, innovation, variance, trust)
    if not on_flow.all():
        weight = trust * ~on_flow * predicted / total
        tracks = tracks.changed(agility=_learnt_agility(tracks, half_square / total, weight))
    tracks = _watch_slip(tracks, seen.stamp_ns, innovation, total, accepted & on_flow)
    tracks = _watch_misses(tracks, innovation, present & ~accepted, present)
    share = tracks.outlier_share + OUTLIER_MEMORY * present * (1 - trust - tracks.outlier_share)
    return tracks.changed(
        outlier_share=np.minimum(share, OUTLIER_SHARES[1]),
        offered_ns=np.where(present, seen.stamp_ns, tracks.offered_ns),
        detected_ns=np.where(accepted, seen.stamp_ns, tracks.detected_ns),
        hits=tracks.hits + accepted,
    )


def _learnt_agility(tracks: Tracks, surprise: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A gradient step on the likelihood, which rests where the mean surprise is 1."""
    step = LEARNING_RATE * weight * (np.minimum(surprise, JOLT) - 1)
    low, high = riccati.AGILITY_RANGE
    return np.minimum(np.maximum(tracks.agility * np.exp(step), low), high)


def _watch_slip(
    tracks: Tracks, stamp_ns: int, innovation: np.ndarray, total: np.ndarray, chosen: np.ndarray
) -> Tracks:
    """Innovations that keep leaning one way mean that flow is following something else."""
    normalised = innovation / np.sqrt(total)[:, None]
    lean = tracks.lean + (LEAN_MEMORY * chosen)[:, None] * (normalised - tracks.lean)
    since_ns = (stamp_ns - tracks.detected_ns) * chosen
    slip = np.maximum(
        tracks.slip * np.exp(since_ns / -SLIP_MEMORY_NS), 0.5 * squared(tracks.mean[:, SLIP])
    )
    leaning = squared(lean) > LEAN_LIMIT * LEAN_MEMORY / (2 - LEAN_MEMORY)
    if leaning.any():
        offset = leaning * squared(lean) * total
        rate = offset / np.maximum(since_ns * 1e-9 / LEAN_MEMORY, 0.2) ** 2
        tracks = riccati.widen(tracks, {POSITION: offset, SLIP: rate})
        lean, slip = lean * ~leaning[:, None], slip + rate
    return tracks.changed(lean=lean, slip=slip)


def _watch_misses(
    tracks: Tracks, innovation: np.ndarray, rejected: np.ndarray, present: np.ndarray
) -> Tracks:
    """Two rejections in a row on the same side are evidence against the track: publish that."""
    if not (rejected.any() or tracks.miss.any()):
        return tracks
    size = squared(innovation)
    agree = rejected & (squared(innovation - tracks.miss) < 0.3 * size)
    return tracks.changed(
        miss=np.where(present[:, None], innovation * rejected[:, None], tracks.miss),
        misses=tracks.misses + rejected,
        doubt=np.where(present, agree * 0.5 * size, tracks.doubt),
    )
