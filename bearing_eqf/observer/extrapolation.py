"""Extrapolates each feature linearly from its last two detections, with no filter.

That is enough to tell a marker detector where to look, in a process that publishes no estimate.
"""

from dataclasses import dataclass, field

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.observer.data.events import (
    NO_DETECTIONS,
    DetectionEvent,
    Event,
    Forecast,
    Prediction,
)
from bearing_eqf.observer.data.rows import match

HORIZON_NS = 500_000_000  # nothing is extrapolated further than this


@dataclass(frozen=True, eq=False)
class LinearExtrapolation:
    seen: DetectionEvent = NO_DETECTIONS
    velocity: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    negative_autocorrelation = 0.0
    gyro_noise = 0.0  # it is not measured

    def after(self, event: Event, settings: ObserverSettings) -> 'LinearExtrapolation':
        if not isinstance(event, DetectionEvent):
            return self
        index, present = match(event.ids, self.seen.ids)
        step_ns, velocity = event.stamp_ns - self.seen.stamp_ns, np.zeros((len(event.ids), 3))
        if 0 < step_ns < HORIZON_NS and len(self.seen.ids):
            moved = event.directions - self.seen.directions[index]
            velocity = moved * (present[:, None] * (1e9 / step_ns))
        return LinearExtrapolation(event, velocity)

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        ids, directions, velocity, size, detected_ns = self.predict(stamp_ns, settings)
        vectors = np.concatenate([directions, velocity])
        return Forecast(ids, vectors, self.seen.variance, detected_ns, detected_ns, size)

    def predict(self, stamp_ns: int, settings: ObserverSettings) -> Prediction:
        seen = self.seen
        directions = seen.directions + self.velocity * (
            min(stamp_ns - seen.stamp_ns, HORIZON_NS) * 1e-9
        )
        return Prediction(
            seen.ids, directions, self.velocity, seen.size, np.full(len(directions), seen.stamp_ns)
        )

    def accepted(self, stamp_ns: int) -> np.ndarray:
        return self.seen.ids
