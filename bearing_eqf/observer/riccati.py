"""The equivariant Riccati filter: prediction and updates, with no gating and no buffering.

Each track has X̂ ∈ SO(3) with ξ̂ = X̂ᵀ e₃, and works in the normal coordinates of the paper's error
e = X̂ ξ about e₃. Every noise is the same along both tangent axes, so the two axes share one
Riccati equation: the covariance is P ⊗ I₂, with the state of `motion` per axis.
"""

from dataclasses import dataclass

import numpy as np

from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer import motion
from bearing_eqf.observer.events import NEVER_NS
from bearing_eqf.observer.motion import ACCELERATION, POSITION, SIZE, SLIP, TRAVEL, VELOCITY
from bearing_eqf.observer.rows import Rows

FIRST_AGILITY = 1.0  # (rad/s²)²: hand-held motion a metre or two from the target
AGILITY_RANGE = (1e-3, 1e7)
FLOW_DRIFT = 0.0005  # rad/s: how fast a well-tracked patch creeps off its feature

_NOT_TRAVEL = np.arange(SIZE) != TRAVEL
_NOT_POSITION = (np.arange(SIZE) != POSITION)[:, None]
# Takes error coordinates ε to the rotation vector ε × e₃, which turns ε back to the origin.
_TO_TURN = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Tracks(Rows):
    """Each row is one hypothesis about one feature."""

    ids: np.ndarray
    group: np.ndarray  # (N, 3, 3) X̂
    mean: np.ndarray  # (N, 5, 2)
    covariance: np.ndarray  # (N, 5, 5) P
    agility: np.ndarray  # learnt variance of the acceleration
    slip: np.ndarray  # learnt variance of the velocity that flow misses, beyond FLOW_DRIFT
    flow_start_ns: np.ndarray  # since when TRAVEL has been counting
    flowed_ns: np.ndarray
    # The gate's memory:
    offered_ns: np.ndarray  # newest detection, accepted or not
    detected_ns: np.ndarray  # newest accepted detection
    hits: np.ndarray  # number of accepted detections
    misses: np.ndarray  # and of rejected ones
    outlier_share: np.ndarray
    lean: np.ndarray  # (N, 2) running mean of the normalised innovations
    miss: np.ndarray  # (N, 2) innovation of the newest detection if it was rejected, else 0
    doubt: np.ndarray  # variance added to the output while rejected detections agree


def born(
    stamp_ns: int,
    ids: np.ndarray,
    directions: np.ndarray,
    variance: np.ndarray,
    agility: np.ndarray | float = FIRST_AGILITY,
    slip: np.ndarray | float = 0.0,
) -> Tracks:
    """Tracks that start at their first detection, with the motion model's stationary spread."""
    count = len(ids)
    zeros = np.zeros(count)
    covariance = np.zeros((count, SIZE, SIZE))
    covariance[:, POSITION, POSITION] = variance
    covariance[:, VELOCITY, VELOCITY] = agility / motion.FADE_RATE**2
    covariance[:, ACCELERATION, ACCELERATION] = agility
    covariance[:, SLIP, SLIP] = FLOW_DRIFT**2 + slip
    now, never = np.full(count, stamp_ns, np.int64), np.full(count, NEVER_NS, np.int64)
    return Tracks(
        ids=ids,
        group=sphere.frame(directions),
        mean=np.zeros((count, SIZE, 2)),
        covariance=covariance,
        agility=zeros + agility,
        slip=zeros + slip,
        flow_start_ns=never,
        flowed_ns=never,
        offered_ns=now,
        detected_ns=now,
        hits=zeros + 1,
        misses=zeros,
        outlier_share=zeros,
        lean=np.zeros((count, 2)),
        miss=np.zeros((count, 2)),
        doubt=zeros,
    )


def squared(pairs: np.ndarray) -> np.ndarray:
    """|r|² of (N, 2) coordinates."""
    return (pairs * pairs) @ (1.0, 1.0)


def noise_levels(tracks: Tracks, gyro_noise: float) -> np.ndarray:
    """(N, 3): the factors of `motion`'s three process noises."""
    levels = np.empty((len(tracks), 3))
    levels[:, 0] = tracks.agility
    levels[:, 1] = tracks.slip + FLOW_DRIFT**2
    levels[:, 2] = gyro_noise**2
    return levels


def predict(tracks: Tracks, dt_ns: int, gyro_noise: float) -> Tracks:
    """x ← F x and P ← F P Fᵀ + Q. The gyro does not appear: the still frame has taken it out."""
    f, noise = motion.transition(dt_ns)
    added = (noise_levels(tracks, gyro_noise) @ noise).reshape(-1, SIZE, SIZE)
    return tracks.changed(mean=f @ tracks.mean, covariance=f @ tracks.covariance @ f.T + added)


def detection_innovation(tracks: Tracks, directions: np.ndarray) -> np.ndarray:
    """The normal coordinates of X̂ y, less the predicted ones. Their length reaches π."""
    error = so3.rotate(tracks.group, directions)
    # The tiny shift picks a direction at the antipode, where any will do.
    across = error[:, :2] + (1e-100, 0.0)
    sine = np.sqrt(squared(across)) + 1e-300
    return across * (np.arctan2(sine, error[:, 2]) / sine)[:, None] - tracks.mean[:, POSITION]


def flow_innovation(tracks: Tracks, step: np.ndarray) -> np.ndarray:
    """The step under the input action, X̂ v̄ dt, less the predicted travel."""
    return so3.rotate(tracks.group[:, :2], step) - tracks.mean[:, TRAVEL]


def update(
    tracks: Tracks, state: int, innovation: np.ndarray, variance: np.ndarray, trust: np.ndarray
) -> Tracks:
    """Fuse a measurement of one state that is real with probability β = `trust`.

    K = P h / s,  x ← x + β K r,  P ← P − β (s − (1 − β) |r|² / 2) K Kᵀ
    """
    column = tracks.covariance[:, state]
    total = column[:, state] + variance
    gain = column / total[:, None]
    mean = tracks.mean + gain[:, :, None] * (trust[:, None] * innovation)[:, None]
    shrink = trust * (total - 0.5 * (1 - trust) * squared(innovation))
    covariance = tracks.covariance - shrink[:, None, None] * (gain[:, :, None] * gain[:, None])
    # X̂ ← exp(Δ) X̂ brings the estimate back to the origin, and carries the axes along in parallel.
    group = so3.exp(mean[:, POSITION] @ _TO_TURN) @ tracks.group
    return tracks.changed(group=group, mean=mean * _NOT_POSITION, covariance=covariance)


def start_flow(tracks: Tracks, stamp_ns: int, chosen: np.ndarray) -> Tracks:
    """Set the travel of the chosen tracks to exactly zero."""
    keep = _NOT_TRAVEL | ~chosen[:, None]
    return tracks.changed(
        mean=tracks.mean * keep[:, :, None],
        covariance=tracks.covariance * (keep[:, :, None] & keep[:, None]),
        flow_start_ns=np.where(chosen, stamp_ns, tracks.flow_start_ns),
    )


def widen(tracks: Tracks, variances: dict[int, np.ndarray | float]) -> Tracks:
    """Add independent variances to some states."""
    covariance = tracks.covariance.copy()
    for state, variance in variances.items():
        covariance[:, state, state] += variance
    return tracks.changed(covariance=covariance)


def slip_frame(tracks: Tracks, variance: float) -> Tracks:
    """An unknown turn of the still frame. It moves the bearing, and flow will see it."""
    moved = ~(_NOT_POSITION[:, 0] & _NOT_TRAVEL)
    return tracks.changed(covariance=tracks.covariance + variance * np.outer(moved, moved))
