"""What flows between the stages. Vectors are in the camera's optical frame; angles in radians."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from bearing_eqf.observer.data.rows import Record

FIRST_CHOSEN_ID = 4_294_000_000  # ids from here on are of boxes that the user has chosen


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
    size: np.ndarray | None = None  # (N, 2) angular width and height; None or 0: a point

    def take(self, rows: np.ndarray) -> 'Bearings':
        """The features that a mask or an index array selects."""
        optional = (
            column if column is None else column[rows] for column in (self.sigma, self.size)
        )
        return Bearings(self.stamp_ns, self.ids[rows], self.directions[rows], *optional)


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

    @classmethod
    def none(cls, stamp_ns: int) -> 'Flow':
        """Says only that there was an image at this time."""
        return cls(stamp_ns, 0, np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros((0, 3)))


@dataclass(frozen=True)
class Estimate(Record):
    """Every feature that is not lost, at one instant, in order of id."""

    stamp_ns: int
    ids: np.ndarray  # (N,) integers
    directions: np.ndarray  # (N, 3) unit vectors
    velocity: np.ndarray  # (N, 3) v̄ in rad/s
    sigma: np.ndarray  # (N,) per tangent axis
    age: np.ndarray  # (N,) seconds since the stamp of the newest accepted detection
    status: np.ndarray  # (N,) values of Status
    size: np.ndarray | None = None  # (N, 2) angular width and height, 0 for a point; None: all are
    has_gyro: bool = True  # if not, v̄ includes the camera's own turn
    # A `Pipeline` adds these:
    primary: np.ndarray | None = None  # (N,) which make up the primary target; none if it is lost
    range: np.ndarray | None = None  # (N,) metres, 0 where it is not known; None: nowhere

    def take(self, rows: np.ndarray) -> 'Estimate':
        """The features that a mask or an index array selects."""
        arrays = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return self.changed(**arrays)

    @property
    def covariance(self) -> np.ndarray:
        """(N, 3, 3): σ² (I − b bᵀ), in rad²."""
        across = np.eye(3) - self.directions[:, :, None] * self.directions[:, None, :]
        return self.sigma[:, None, None] ** 2 * across


@dataclass(frozen=True)
class IntervalPrediction:
    """What the observer knows of an interval before its flow is measured."""

    ids: np.ndarray  # (N,) ascending
    directions: np.ndarray  # (N, 3) the features at its start
    velocity: np.ndarray  # (N, 3) their v̄
    size: np.ndarray  # (N, 2)
    detected_ns: np.ndarray  # (N,) stamp of the newest accepted detection
    attitude: np.ndarray  # (3, 3) Q then, which takes bearings to the gyro's still frame
    turn: np.ndarray  # (3, 3): b @ turn is where a ray b that stands still is at its end
    rate: np.ndarray  # (3,) the mean ω
