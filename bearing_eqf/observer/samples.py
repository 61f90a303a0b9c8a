"""What flows between the stages. Vectors are in the camera's optical frame; angles in radians."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Status(IntEnum):
    """What a published bearing rests on."""

    DETECTED = 0
    FLOW = 1
    COASTING = 2


@dataclass(frozen=True)
class Bearings:
    """Detections y from one image (or true bearings at one instant)."""

    stamp_ns: int
    ids: np.ndarray  # (N,) integers
    directions: np.ndarray  # (N, 3) unit vectors
    sigma: np.ndarray | None = None  # (N,) per tangent axis; None: `observer.bearing_noise`


@dataclass(frozen=True)
class Flow:
    """The mean of v̄ = ḃ + ω × b over the interval that ends at `stamp_ns`."""

    stamp_ns: int
    interval_ns: int
    ids: np.ndarray  # (N,) integers
    directions: np.ndarray  # (N, 3) where each patch is at `stamp_ns`
    velocity: np.ndarray  # (N, 3) v̄ in rad/s, tangent at `directions`
    sigma: np.ndarray | None = None  # (N,) rad/s per tangent axis; None: `observer.flow_noise`
    # (3,) the mean ω that was taken out. With it, the observer can redo the de-rotation with its
    # own gyro samples, so the two never disagree. None: they saw the same gyro.
    rate: np.ndarray | None = None


@dataclass(frozen=True)
class Estimate:
    """Every feature that is not lost, at one instant, in order of id."""

    stamp_ns: int
    ids: np.ndarray  # (N,) integers
    directions: np.ndarray  # (N, 3) unit vectors
    velocity: np.ndarray  # (N, 3) v̄ in rad/s
    sigma: np.ndarray  # (N,) per tangent axis
    age: np.ndarray  # (N,) seconds since the stamp of the newest accepted detection
    status: np.ndarray  # (N,) values of Status

    def take(self, rows: np.ndarray) -> 'Estimate':
        """The features that a mask or an index array selects."""
        columns = self.ids, self.directions, self.velocity, self.sigma, self.age, self.status
        return Estimate(self.stamp_ns, *(column[rows] for column in columns))

    @property
    def covariance(self) -> np.ndarray:
        """(N, 3, 3): σ² (I − b bᵀ), in rad²."""
        across = np.eye(3) - self.directions[:, :, None] * self.directions[:, None, :]
        return self.sigma[:, None, None] ** 2 * across
