"""The equivariant Riccati filter: prediction and updates, with no gating and no buffering.

Each track has X̂ ∈ SO(3) with ξ̂ = X̂ᵀ e₃, and works in the normal coordinates of the paper's error
e = X̂ ξ about e₃. Every noise is the same along both tangent axes, so the two axes share one
Riccati equation: the covariance is P ⊗ I₂, with the state of `motion` per axis.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer import motion
from bearing_eqf.observer.events import NEVER_NS
from bearing_eqf.observer.motion import ACCELERATION, POSITION, SIZE, SLIP, TRAVEL, VELOCITY
from bearing_eqf.observer.rows import Rows

FIRST_AGILITY = 2.0  # (rad/s²)²: hand-held motion a metre or two from the target
FLOW_DRIFT = 0.0003  # rad/s: how fast a well-tracked patch creeps off its feature
ON_FLOW_NS = 120_000_000
CHART_RADIUS = 0.01  # rad: this near the origin, the sphere is flat to a part in 10⁴

_ROUNDING = 1 + 1e-9  # keeps P positive when a measurement is far more precise than it
_ONES = np.ones(2)
_NOT_TRAVEL = (np.arange(SIZE) != TRAVEL) * 1.0
_NOT_POSITION = (np.arange(SIZE) != POSITION)[:, None] * 1.0
# Takes error coordinates ε to the rotation vector ε × e₃, which turns ε back to the origin.
_TO_TURN = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Tracks(Rows):
    """Each row is one hypothesis about one feature."""

    ids: np.ndarray
    weight: np.ndarray  # probability, up to a factor that the feature's rows share
    group: np.ndarray  # (N, 3, 3) X̂
    mean: np.ndarray  # (N, 5, 2)
    covariance: np.ndarray  # (N, 5, 5) P
    flow_start_ns: np.ndarray  # since when TRAVEL has been counting
    flowed_ns: np.ndarray  # newest flow that was taken
    offered_ns: np.ndarray  # newest detection, accepted or not
    detected_ns: np.ndarray  # newest accepted detection
    hits: np.ndarray  # number of accepted detections
    probation: np.ndarray  # detections that it has yet to accept before it may lead
    deaf_ns: np.ndarray  # since when it has refused flow
    # What `learning` keeps up:
    agility: np.ndarray  # variance of the acceleration
    swing: np.ndarray  # the least agility that the recent speeds allow
    slip: np.ndarray  # variance of the velocity that flow misses, beyond FLOW_DRIFT
    outlier_share: np.ndarray
    lean: np.ndarray  # (N, 2) running mean of the normalised innovations

    @property
    def deaf(self) -> np.ndarray:
        """Whether each holds that flow is following something else."""
        return self.deaf_ns > self.flowed_ns

    def on_flow(self, stamp_ns: int) -> np.ndarray:
        """Whether each took flow so recently that it accounts for the motion."""
        return self.flowed_ns >= stamp_ns - ON_FLOW_NS

    def deafened(self, stamp_ns: int) -> 'Tracks':
        """These tracks, holding from now on that flow is following something else."""
        never = np.full(len(self), NEVER_NS)
        deaf_ns = np.where(self.deaf, self.deaf_ns, stamp_ns)
        return self.changed(deaf_ns=deaf_ns, flowed_ns=never, flow_start_ns=never)


def born(stamp_ns: int, ids: np.ndarray, directions: np.ndarray, variance: np.ndarray) -> Tracks:
    """Tracks that start at their first detection, with the motion model's stationary spread."""
    count = len(ids)
    zeros = np.zeros(count)
    covariance = np.zeros((count, SIZE, SIZE))
    covariance[:, POSITION, POSITION] = variance
    covariance[:, VELOCITY, VELOCITY] = FIRST_AGILITY / motion.FADE_RATE**2
    covariance[:, ACCELERATION, ACCELERATION] = FIRST_AGILITY
    covariance[:, SLIP, SLIP] = FLOW_DRIFT**2
    now, never = np.full(count, stamp_ns, np.int64), np.full(count, NEVER_NS, np.int64)
    return Tracks(
        ids=ids,
        weight=zeros + 1,
        group=sphere.frame(directions),
        mean=np.zeros((count, SIZE, 2)),
        covariance=covariance,
        flow_start_ns=never,
        flowed_ns=never,
        offered_ns=now,
        detected_ns=now,
        hits=zeros + 1,
        probation=zeros,
        deaf_ns=never,
        agility=zeros + FIRST_AGILITY,
        swing=zeros,
        slip=zeros,
        outlier_share=zeros,
        lean=np.zeros((count, 2)),
    )


def squared(pairs: np.ndarray) -> np.ndarray:
    """|r|² of (N, 2) coordinates."""
    return (pairs * pairs).dot(_ONES)


def noise_levels(tracks: Tracks, gyro_noise: float) -> np.ndarray:
    """(N, 3): the factors of `motion`'s three process noises."""
    levels = np.empty((len(tracks.ids), 3))
    levels[:, 0] = tracks.agility
    levels[:, 1] = tracks.slip + FLOW_DRIFT**2
    levels[:, 2] = gyro_noise**2
    return levels


def vectors(tracks: Tracks) -> np.ndarray:
    """(N, 5, 3): the state in the still frame. POSITION is the bearing, of length about 1."""
    result = tracks.mean @ tracks.group[:, :2]
    result[:, POSITION] += tracks.group[:, 2]
    return result


def predict(tracks: Tracks, dt_ns: int, gyro_noise: float) -> Tracks:
    """x ← F x and P ← F P Fᵀ + Q. The gyro does not appear: the still frame has taken it out."""
    f, noise = motion.transition(dt_ns)
    added = noise_levels(tracks, gyro_noise).dot(noise).reshape(-1, SIZE, SIZE)
    return tracks.changed(mean=f @ tracks.mean, covariance=f @ tracks.covariance @ f.T + added)


def detection_innovation(tracks: Tracks, directions: np.ndarray) -> np.ndarray:
    """The normal coordinates of X̂ y, less the predicted ones. Their length reaches π."""
    error = so3.rotate(tracks.group, directions)
    # The tiny shift picks a direction at the antipode, where any will do.
    across = error[:, :2] + 1e-100
    sine = np.sqrt(squared(across)) + 1e-300
    return across * (np.arctan2(sine, error[:, 2]) / sine)[:, None] - tracks.mean[:, POSITION]


def flow_innovation(tracks: Tracks, step: np.ndarray) -> np.ndarray:
    """The step under the input action, X̂ v̄ dt, less the predicted travel."""
    return so3.rotate(tracks.group[:, :2], step) - tracks.mean[:, TRAVEL]


def update(
    tracks: Tracks, state: int, innovation: np.ndarray, variance: np.ndarray, chosen: np.ndarray
) -> Tracks:
    """Give the chosen tracks a measurement of one state.

    s = hᵀ P h + r,  K = P h / s,  x ← x + K (y − hᵀ x),  P ← P − K hᵀ P
    """
    column = tracks.covariance[:, state]
    total = _ROUNDING * column[:, state] + variance
    gain = (column * (chosen / total)[:, None])[:, :, None]
    covariance = tracks.covariance - gain * column[:, None]
    return tracks.changed(mean=tracks.mean + gain * innovation[:, None], covariance=covariance)


def recentre(tracks: Tracks) -> Tracks:
    """X̂ ← exp(Δ) X̂ brings the estimate back to the origin, and carries the axes in parallel."""
    offset = tracks.mean[:, POSITION]
    if not np.count_nonzero(np.abs(offset) > CHART_RADIUS):
        return tracks
    group = so3.exp(offset.dot(_TO_TURN)) @ tracks.group
    return tracks.changed(group=group, mean=tracks.mean * _NOT_POSITION)


def start_flow(tracks: Tracks, stamp_ns: int, chosen: np.ndarray) -> Tracks:
    """Set the travel of the chosen tracks to exactly zero."""
    keep = np.where(chosen[:, None], _NOT_TRAVEL, 1.0)
    column = keep[:, :, None]
    return tracks.changed(
        mean=tracks.mean * column,
        covariance=tracks.covariance * (column * keep[:, None]),
        flow_start_ns=np.where(chosen, stamp_ns, tracks.flow_start_ns),
    )


def forget_motion(tracks: Tracks, variance: float) -> Tracks:
    """v̄ is no longer what it was: start it from zero, this uncertain."""
    mean = tracks.mean.copy()
    mean[:, [VELOCITY, ACCELERATION]] = 0
    zeros = np.zeros(len(tracks))
    tracks = tracks.changed(mean=mean, agility=zeros + FIRST_AGILITY, swing=zeros)
    return widen(tracks, variance, {VELOCITY: 1})


def start_variance(tracks: Tracks) -> np.ndarray:
    """The variance of the bearing at the start of the flow's interval, p − d."""
    p = tracks.covariance
    return np.abs(p[:, POSITION, POSITION] - 2 * p[:, POSITION, TRAVEL] + p[:, TRAVEL, TRAVEL])


def widen(
    tracks: Tracks, variance: np.ndarray | float, effects: Mapping[int, np.ndarray | float]
) -> Tracks:
    """Allow for one unknown of this variance, which moves each state by its effect times itself."""
    effect = np.zeros((len(tracks), SIZE))
    for state, size in effects.items():
        effect[:, state] = size
    added = np.reshape(variance, (-1, 1, 1)) * effect[:, :, None] * effect[:, None]
    return tracks.changed(covariance=tracks.covariance + added)
