"""What a filter consumes, in the gyro's still frame and in order of time, and what it offers."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from bearing_eqf.config.core import ObserverSettings

MAX_FEATURES = 4096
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


@dataclass(frozen=True)
class AttitudeDisturbance:
    """The still frame may have slipped: the gyro stopped, started, had a gap or was calibrated."""

    rank: ClassVar[int] = 1
    stamp_ns: int
    angle_variance: float
    rate_variance: float  # if not 0, v̄ has changed its meaning, and is this uncertain
    rate_change: tuple[float, ...] = ()  # what a new bias adds to ω; v̄ gains its product with b


@dataclass(frozen=True)
class DetectionEvent:
    """Detections y."""

    rank: ClassVar[int] = 2
    stamp_ns: int
    ids: np.ndarray
    directions: np.ndarray
    variance: np.ndarray  # 0 where it is not known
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
    places: np.ndarray  # (N, 3) not yet normalised
    velocity: np.ndarray  # (N, 3)
    size: np.ndarray
    detected_ns: np.ndarray  # stamp of the newest accepted detection


class Filter(Protocol):
    """The immutable state of all tracks. Keeping old states is what makes late data cheap."""

    @property
    def zigzag(self) -> float:
        """From 0 to 1, and high when the detections scatter more than expected."""

    def after(self, event: Event, settings: ObserverSettings) -> 'Filter':
        """The state once `event`, which is no older than this state, has been applied."""

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        """Predict to `stamp_ns`, which is no older than this state."""

    def predict(self, stamp_ns: int, settings: ObserverSettings) -> Prediction:
        """The same for the flow tracker."""

    def accepted(self, stamp_ns: int) -> np.ndarray:
        """The ids of the tracks that rest on a detection with this stamp."""
