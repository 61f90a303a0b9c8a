"""The equivariant Riccati filter: prediction and updates, with no gating and no buffering.

A belief has X̂ ∈ SO(3) with ξ̂ = X̂ᵀ e₃, and works in the normal coordinates of the paper's error
e = X̂ ξ about e₃. Every noise is the same along both tangent axes, so the two axes share one
Riccati equation: the covariance is P ⊗ I₂, with the state of `motion` per axis.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.data.rows import Rows
from bearing_eqf.observer.imm import motion
from bearing_eqf.observer.imm.motion import DISPLACEMENT, POSITION, SIZE

CHART_RADIUS = 0.03  # rad: this near the origin, the sphere is flat to 10⁻⁵ rad

_ROUNDING = 1 + 1e-9  # keeps P positive when a measurement is far more precise than it
_NOT_DISPLACEMENT = (np.arange(SIZE) != DISPLACEMENT) * 1.0
_NOT_POSITION = (np.arange(SIZE) != POSITION)[:, None] * 1.0
# Takes error coordinates ε to the rotation vector ε × e₃, which turns ε back to the origin.
_TO_TURN = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0]])

B = TypeVar('B', bound='Belief')


@dataclass(frozen=True, eq=False)
class Belief(Rows):
    """K filters for each of N features."""

    group: np.ndarray  # (N, K, 3, 3) X̂
    mean: np.ndarray  # (N, K, 5, 2)
    covariance: np.ndarray  # (N, K, 5, 5) P

    @property
    def variance(self) -> np.ndarray:
        """The variance of the bearing per axis, in rad², with shape (N, K)."""
        return self.covariance[:, :, POSITION, POSITION]

    def select_filters(self: B, filters: np.ndarray) -> B:
        """Return the filters with these indices (N, K') for each feature."""
        index = np.arange(len(filters))[:, None], filters
        return self.changed(
            group=self.group[index], mean=self.mean[index], covariance=self.covariance[index]
        )

    def append_filters(self: B, other: 'Belief') -> B:
        """Return these filters followed by those of `other`, for each feature."""
        pairs = {name: (getattr(self, name), column) for name, column in vars(other).items()}
        return self.changed(**{name: np.concatenate(pair, 1) for name, pair in pairs.items()})

    def keep_states(self: B, states: np.ndarray) -> B:
        """Zero the mean and the covariance of each state for which `states` (…, 5) is 0."""
        column = states[..., None]
        return self.changed(
            mean=self.mean * column, covariance=self.covariance * (column * states[..., None, :])
        )


def at_rest(directions: np.ndarray, variances: np.ndarray) -> Belief:
    """Return a belief at these bearings (N, K, 3), with independent states (N, K, 5)."""
    mean = np.zeros((*variances.shape, 2))
    return Belief(sphere.frame(directions), mean, variances[..., None] * np.eye(SIZE))


def squared(vectors: np.ndarray) -> np.ndarray:
    """|r|² along the last axis."""
    return np.add.reduce(vectors * vectors, -1)


def vectors(belief: Belief) -> np.ndarray:
    """(N, K, 5, 3): the state in the still frame. POSITION is the bearing, of length about 1."""
    result = belief.mean @ belief.group[:, :, :2]
    result[:, :, POSITION] += belief.group[:, :, 2]
    return result


def predict(belief: B, dt_ns: int, process_noise: np.ndarray) -> B:
    """x ← F x and P ← F P Fᵀ + Q. The gyro does not appear: the still frame has taken it out."""
    f, noise = motion.transition(dt_ns)
    both = (f[:, None, :, None] * f[:, None]).reshape(SIZE**2, -1)  # F ⊗ F, for one product in all
    flat = belief.covariance.reshape(-1, SIZE**2).dot(both.T) + process_noise.reshape(-1, 3).dot(
        noise
    )
    return belief.changed(mean=f @ belief.mean, covariance=flat.reshape(belief.covariance.shape))


def detection_innovation(belief: Belief, directions: np.ndarray) -> np.ndarray:
    """(N, K, 2): the normal coordinates of X̂ y, less the predicted ones. Their length reaches π."""
    error = so3.rotate(belief.group, directions[:, None])
    # The tiny shift picks a direction at the antipode, where any will do.
    across = error[..., :2] + 1e-100
    sine = np.sqrt(squared(across)) + 1e-300
    angle = np.arctan2(sine, error[..., 2])
    return across * (angle / sine)[..., None] - belief.mean[:, :, POSITION]


def flow_innovation(belief: Belief, step: np.ndarray) -> np.ndarray:
    """(N, K, 2): the measured step X̂ v̄ dt, less the predicted displacement."""
    return so3.rotate(belief.group[:, :, :2], step[:, None]) - belief.mean[:, :, DISPLACEMENT]


def update(
    belief: B, state: int, innovation: np.ndarray, variance: np.ndarray, mask: np.ndarray
) -> B:
    """Apply a measurement of one state to the filters that `mask` (N, K) selects.

    s = hᵀ P h + r,  K = P h / s,  x ← x + K (y − hᵀ x),  P ← P − K hᵀ P
    """
    column = belief.covariance[:, :, state]
    innovation_variance = _ROUNDING * column[..., state] + variance
    gain = (column * (mask / innovation_variance)[..., None])[..., None]
    covariance = belief.covariance - gain * column[:, :, None]
    return belief.changed(mean=belief.mean + gain * innovation[:, :, None], covariance=covariance)


def recentre(belief: B) -> B:
    """X̂ ← exp(Δ) X̂ brings the estimate back to the origin, and carries the axes in parallel."""
    offset = belief.mean[:, :, POSITION]
    if not np.count_nonzero(squared(offset) > CHART_RADIUS**2):
        return belief
    group = so3.exp(offset @ _TO_TURN) @ belief.group
    return belief.changed(group=group, mean=belief.mean * _NOT_POSITION)


def start_flow(belief: B, mask: np.ndarray) -> B:
    """Zero the displacement of the features that `mask` (N,) selects."""
    return belief.keep_states(np.where(mask[:, None, None], _NOT_DISPLACEMENT, 1.0))


def inflate(belief: B, variance: np.ndarray | float, effects: Mapping[int, float]) -> B:
    """P ← P + variance g gᵀ, where `effects` gives the entries of g that are not zero."""
    added = np.multiply.outer(variance, _outer(*effects.items()))
    return belief.changed(covariance=belief.covariance + added)


@functools.lru_cache(16)
def _outer(*effects: tuple[int, float]) -> np.ndarray:
    effect = np.array([dict(effects).get(state, 0.0) for state in range(SIZE)])
    return effect[:, None] * effect
