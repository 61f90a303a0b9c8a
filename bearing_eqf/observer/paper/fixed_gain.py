"""Mode `paper`: the paper's observer on SO(3), driven by detections and flow as they come.

The paper has y at every instant. Here y is the newest detection, carried along by the same lifted
input as X̂. The correction for the time since the previous detection is applied in closed form
when the next one comes. ω does not appear, because the still frame has taken it out.
"""

from dataclasses import dataclass, field

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.data.events import (
    MAX_FEATURES,
    NEVER_NS,
    NO_DETECTIONS,
    DetectionEvent,
    Event,
    FlowEnd,
    FlowStart,
    Forecast,
    Prediction,
)
from bearing_eqf.observer.data.rows import Rows, match
from bearing_eqf.observer.data.sizes import detection_variance, filtered_size
from bearing_eqf.observer.paper import equations

HOLD_NS = 250_000_000  # how long the newest v̄ stands in for flow that has not come
# The paper gives no uncertainty. The nominal one assumes that v̄ is unknown by this much, in rad/s,
# wherever flow has not measured it.
UNKNOWN_SPEED = 0.15


@dataclass(frozen=True, eq=False)
class _Tracks(Rows):
    ids: np.ndarray
    group: np.ndarray  # (N, 3, 3) X̂
    y: np.ndarray  # (N, 3)
    velocity: np.ndarray  # (N, 3) the newest v̄
    displacement: np.ndarray  # (N, 3) ∫ v̄ dt applied since flow_start_ns
    variance: np.ndarray
    flow_start_ns: np.ndarray
    flowed_ns: np.ndarray
    detected_ns: np.ndarray
    size: np.ndarray


def _initiate_tracks(seen: DetectionEvent) -> _Tracks:
    ids, y, variance = seen.ids, seen.directions, detection_variance(seen)
    still, never = np.zeros((len(ids), 3)), np.full(len(ids), NEVER_NS, np.int64)
    now = np.full(len(ids), seen.stamp_ns, np.int64)
    return _Tracks(ids, sphere.frame(y), y, still, still, variance, never, never, now, seen.size)


def _no_tracks() -> _Tracks:
    return _initiate_tracks(NO_DETECTIONS)


@dataclass(frozen=True, eq=False)
class FixedGainFilter:
    """X̂' = X̂ S(v̄ × y + k y × ξ̂) for every feature."""

    stamp_ns: int = 0
    tracks: _Tracks = field(default_factory=_no_tracks)
    negative_autocorrelation = 0.0  # the paper's observer does not judge its detections
    gyro_noise = 0.0  # it is not measured

    def after(self, event: Event, settings: ObserverSettings) -> 'FixedGainFilter':
        tracks = self._predicted(event.stamp_ns)
        tracks = tracks.take(tracks.detected_ns >= event.stamp_ns - int(settings.max_age * 1e9))
        if isinstance(event, DetectionEvent):
            tracks = _fuse_detections(tracks, event, settings.gain)
        elif isinstance(event, FlowEnd):
            tracks = _fuse_flow(tracks, event)
        elif isinstance(event, FlowStart):
            mask = match(tracks.ids, event.ids)[1]
            tracks = tracks.changed(
                displacement=tracks.displacement * ~mask[:, None],
                flow_start_ns=np.where(mask, event.stamp_ns, tracks.flow_start_ns),
            )
        else:
            tracks = tracks.changed(
                variance=tracks.variance + event.angle_variance,
                velocity=tracks.velocity * (not event.rate_variance),
            )
        return FixedGainFilter(event.stamp_ns, tracks)

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        tracks = self._predicted(stamp_ns)
        held = (tracks.flowed_ns + HOLD_NS >= stamp_ns)[:, None]
        vectors = np.concatenate([tracks.group[:, 2], tracks.velocity * held])
        variance = _variance(tracks, stamp_ns)
        return Forecast(
            tracks.ids, vectors, variance, tracks.detected_ns, tracks.flowed_ns, tracks.size
        )

    def predict(self, stamp_ns: int, settings: ObserverSettings) -> Prediction:
        ids, vectors, _, detected_ns, _, size = self.forecast(stamp_ns, settings)
        directions, velocity = np.split(vectors, 2)
        return Prediction(ids, directions, velocity, size, detected_ns)

    def accepted(self, stamp_ns: int) -> np.ndarray:
        return self.tracks.ids[self.tracks.detected_ns == stamp_ns]

    def _predicted(self, stamp_ns: int) -> _Tracks:
        if stamp_ns == self.stamp_ns:
            return self.tracks
        until_ns = np.clip(self.tracks.flowed_ns + HOLD_NS, self.stamp_ns, stamp_ns)
        dt = (until_ns - self.stamp_ns) * 1e-9
        return _moved(self.tracks, self.tracks.velocity * dt[:, None])


def _variance(tracks: _Tracks, stamp_ns: int) -> np.ndarray:
    unmeasured = (stamp_ns - np.maximum(tracks.flowed_ns, tracks.detected_ns)) * 1e-9
    return tracks.variance + (UNKNOWN_SPEED * unmeasured) ** 2


def _moved(tracks: _Tracks, step: np.ndarray) -> _Tracks:
    """X̂ ← X̂ exp S(v̄ dt × y)."""
    turn = so3.exp(sphere.cross(step, tracks.y))
    return tracks.changed(
        group=tracks.group @ turn,
        y=equations.state_action(turn, tracks.y),
        velocity=equations.state_action(turn, tracks.velocity),
        displacement=equations.state_action(turn, tracks.displacement + step),
    )


def _fuse_flow(tracks: _Tracks, flow: FlowEnd) -> _Tracks:
    """Replace the displacement that the held v̄ predicted by the measured one."""
    index, present = match(tracks.ids, flow.ids)
    present &= tracks.flow_start_ns == flow.start_ns
    mask, step = present[:, None], flow.step[index]
    tracks = _moved(tracks, -tracks.displacement * mask)
    velocity = np.where(mask, step / ((flow.stamp_ns - flow.start_ns) * 1e-9), tracks.velocity)
    return _moved(tracks.changed(velocity=velocity), step * mask).changed(
        variance=tracks.variance + present * flow.variance[index],
        flow_start_ns=np.where(present, NEVER_NS, tracks.flow_start_ns),
        flowed_ns=np.where(present, flow.stamp_ns, tracks.flowed_ns),
    )


def _fuse_detections(tracks: _Tracks, seen: DetectionEvent, gain: float) -> _Tracks:
    index, present = match(tracks.ids, seen.ids)
    y = np.where(present[:, None], seen.directions[index], tracks.y)
    elapsed = present * (seen.stamp_ns - tracks.detected_ns) * 1e-9
    exponent = gain * elapsed
    turn = equations.correction_turn(tracks.group[:, 2], y, exponent[:, None])
    kept = np.exp(-exponent)
    variance = (
        kept**2 * _variance(tracks, seen.stamp_ns)
        + (1 - kept) ** 2 * detection_variance(seen)[index]
    )
    tracks = tracks.changed(
        group=so3.orthonormalize(tracks.group @ so3.exp(turn)),
        y=y,
        size=filtered_size(tracks.size, seen.size[index] * present[:, None], elapsed, present),
        variance=np.where(present, variance, tracks.variance),
        detected_ns=np.where(present, seen.stamp_ns, tracks.detected_ns),
    )
    new = np.flatnonzero(~match(seen.ids, tracks.ids)[1])[: MAX_FEATURES - len(tracks)]
    if not len(new):
        return tracks
    return tracks.joined(_initiate_tracks(seen.take(new)))
