"""What a filter consumes, in the gyro's still frame and in order of time, and what it offers."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from bearing_eqf.config.core import ObserverSettings

MAX_FEATURES = 4096
MIN_GYRO_NOISE = 0.0005  # rad/s/√Hz: that of a cheap gyro at rest
NEVER_NS = -(2**62)


@dataclass(frozen=True)
class FlowEnd:
    """Each feature moved by `step` since `start_ns`."""

    rank: ClassVar[int] = 0  # orders events that share a stamp
    stamp_ns: int
    start_ns: int
    ids: np.ndarray  # ascending, as in every event
    step: np.ndarray  # (N, 3) tangent at where the patch was at `start_ns`
    variance: np.ndarray  # (N,) of the step, per axis
    has_gyro: bool = True  # if not, the step includes the camera's turn


@dataclass(frozen=True)
class AttitudeDisturbance:
    """The attitude may be off, because the gyro stopped, started, had a gap or was calibrated."""

    rank: ClassVar[int] = 1
    stamp_ns: int
    angle_variance: float  # rad²
    rate_variance: float  # (rad/s)²; if it is not 0, v̄ starts again from zero
    rate_change: tuple[float, ...] = ()  # rad/s that a new estimate of the bias adds to ω


@dataclass(frozen=True)
class DetectionEvent:
    """The detections y of one image."""

    rank: ClassVar[int] = 2
    stamp_ns: int
    ids: np.ndarray
    directions: np.ndarray
    variance: np.ndarray  # rad² per axis, or 0 where it is not known
    size: np.ndarray  # (N, 2) width and height in radians; 0 for a point

    def take(self, rows: np.ndarray) -> 'DetectionEvent':
        """The detections that an index array selects."""
        columns = self.ids, self.directions, self.variance, self.size
        return DetectionEvent(self.stamp_ns, *(column[rows] for column in columns))


@dataclass(frozen=True)
class FlowStart:
    """An interval begins for which a FlowEnd follows."""

    rank: ClassVar[int] = 3
    stamp_ns: int
    ids: np.ndarray


NO_DETECTIONS = DetectionEvent(
    0, np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0), np.zeros((0, 2))
)
Event = FlowEnd | AttitudeDisturbance | DetectionEvent | FlowStart


class Forecast(NamedTuple):
    """Every track at one instant, in the still frame."""

    ids: np.ndarray
    vectors: np.ndarray  # (2 N, 3): the bearings and then v̄, not yet normalised and projected
    variance: np.ndarray
    detected_ns: np.ndarray  # stamp of the newest accepted detection
    flowed_ns: np.ndarray  # stamp of the newest flow
    size: np.ndarray


class Prediction(NamedTuple):
    """Where flow is to be measured for each track at one instant, in the still frame."""

    ids: np.ndarray
    directions: np.ndarray  # (N, 3) not yet normalised
    velocity: np.ndarray  # (N, 3)
    size: np.ndarray
    detected_ns: np.ndarray  # stamp of the newest accepted detection


class Filter(Protocol):
    """The immutable state of all tracks. Keeping old states is what makes late data cheap."""

    @property
    def negative_autocorrelation(self) -> float:
        """The share of large innovations that oppose the one before, which noise makes high."""

    @property
    def gyro_noise(self) -> float:
        """The gyro's noise density as measured against the flow, in rad/s/√Hz."""

    def after(self, event: Event, settings: ObserverSettings) -> 'Filter':
        """The state once `event`, which is no older than this state, has been applied."""

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        """Predict the output at `stamp_ns`, which is no older than this state."""

    def predict(self, stamp_ns: int, settings: ObserverSettings) -> Prediction:
        """Predict where the flow tracker should measure at `stamp_ns`."""

    def accepted(self, stamp_ns: int) -> np.ndarray:
        """The ids of the tracks that rest on a detection with this stamp."""
