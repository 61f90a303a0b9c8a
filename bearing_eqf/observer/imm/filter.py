"""`observer.mode: riccati`: an IMM filter for each feature, and the life of its track."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.geometry import so3
from bearing_eqf.observer.data.events import (
    MAX_FEATURES,
    NO_DETECTIONS,
    AttitudeDisturbance,
    DetectionEvent,
    Event,
    FlowEnd,
    FlowStart,
    Forecast,
    Prediction,
)
from bearing_eqf.observer.data.rows import every, match
from bearing_eqf.observer.imm import adaptation, detection_update, flow_update, motion, riccati
from bearing_eqf.observer.imm.combination import Combination
from bearing_eqf.observer.imm.gyro_noise import GyroNoise
from bearing_eqf.observer.imm.modes import FLOW, MODES, RANDOM_WALK, STATES
from bearing_eqf.observer.imm.motion import ACCELERATION, DISPLACEMENT, POSITION, VELOCITY
from bearing_eqf.observer.imm.tracks import Tracks, initiate_tracks

OCCLUSION_NS = 300_000_000  # a box that is missed for longer than this is no single dropout
FLOW_LOST_NS = 150_000_000  # a box with no flow for some frames is no longer followed
# When the gyro's noise rises by this factor, the tracks have so far taken it for their own motion.
NOISE_JUMP = 2.0


@dataclass(frozen=True, eq=False)
class ImmFilter:
    """Every filter of every feature, at one instant."""

    stamp_ns: int = 0
    tracks: Tracks = field(default_factory=lambda: initiate_tracks(NO_DETECTIONS))
    measured: GyroNoise = field(default_factory=GyroNoise)  # `observer.gyro_noise` overrides it

    def after(self, event: Event, settings: ObserverSettings) -> 'ImmFilter':
        """Predict to the event's stamp, and then update with the event."""
        tracks = self._predict_tracks(event.stamp_ns, settings)
        measured = self.measured
        if isinstance(event, DetectionEvent):
            tracks = _apply_detections(tracks, event, settings.max_sigma)
        elif isinstance(event, FlowStart):
            tracks = flow_update.start_interval(tracks, event)
        elif isinstance(event, FlowEnd):
            measured = measured.after(event)
            if not settings.gyro_noise and measured.density > NOISE_JUMP * self.gyro_noise:
                tracks = adaptation.reset_adaptation(tracks, np.ones(len(tracks), bool))
            tracks = flow_update.update(tracks, event)
        else:
            tracks = _apply_disturbance(tracks, event)
        return ImmFilter(event.stamp_ns, tracks, measured)

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        """Predict to `stamp_ns`, and combine each feature's filters into one output."""
        if stamp_ns - self.stamp_ns > motion.HORIZON_NS:
            return ImmFilter(stamp_ns).forecast(stamp_ns, settings)
        return self._combination.forecast(stamp_ns - self.stamp_ns, settings)

    def predict(self, stamp_ns: int, settings: ObserverSettings) -> Prediction:
        """Tell the flow tracker to measure where FLOW is, since that mode relies on it.

        At a detection, a box's template is taken where RANDOM_WALK is instead, because false flow
        cannot have moved that mode.
        """
        tracks = self.tracks
        to_vectors = motion.to_vectors(stamp_ns - self.stamp_ns)
        states = to_vectors @ tracks.mean[:, FLOW] @ tracks.group[:, FLOW, :2]
        directions = states[:, 0] + tracks.group[:, FLOW, 2]
        detected_ns = tracks.detected_ns[:, FLOW]
        if np.count_nonzero(tracks.size):
            detected_ns = np.where(tracks.is_box, tracks.detected_ns[:, RANDOM_WALK], detected_ns)
            seen = tracks.is_box & (detected_ns == stamp_ns)
            if np.count_nonzero(seen):
                directions[seen] = riccati.vectors(tracks)[seen, RANDOM_WALK, POSITION]
        return Prediction(tracks.ids, directions, states[:, 1], tracks.size, detected_ns)

    def accepted(self, stamp_ns: int) -> np.ndarray:
        return self.tracks.ids[self.tracks.detected_ns[self.tracks.most_likely] == stamp_ns]

    @property
    def negative_autocorrelation(self) -> float:
        return sum(self.tracks.negative_autocorrelation.tolist()) / (len(self.tracks) + 1)

    @property
    def gyro_noise(self) -> float:
        return self.measured.density

    @cached_property
    def _combination(self) -> Combination:
        return Combination(self.tracks, self.gyro_noise)

    def _predict_tracks(self, stamp_ns: int, settings: ObserverSettings) -> Tracks:
        """Predict every filter to `stamp_ns`, and delete the tracks that are too old by then."""
        dt_ns, tracks = stamp_ns - self.stamp_ns, self.tracks
        if not dt_ns:
            return tracks
        if dt_ns > motion.HORIZON_NS:
            return initiate_tracks(NO_DETECTIONS)
        process_noise = tracks.process_noise()
        process_noise[:, :, 2] += (settings.gyro_noise or self.gyro_noise) ** 2
        tracks = riccati.recentre(riccati.predict(tracks, dt_ns, process_noise))
        newest_ns = np.maximum.reduce(tracks.detected_ns[:, MODES], 1)
        alive = newest_ns >= stamp_ns - int(settings.max_age * 1e9)
        return tracks if every(alive) else tracks.take(alive)


def _apply_detections(tracks: Tracks, seen: DetectionEvent, max_sigma: float) -> Tracks:
    """Delete the tracks that are lost, update those that are detected, and initiate new ones."""
    index, present = match(tracks.ids, seen.ids)
    lost = present & (np.add.reduce(tracks.probability / tracks.variance, 1) < max_sigma**-2)
    if not every(present):
        lost |= ~present & _is_occluded(tracks, seen)
    due = present & ~lost & (tracks.offered_ns != seen.stamp_ns)
    if len(due) == len(seen.ids) and every(due):
        return detection_update.update(tracks, seen)
    result = tracks.take(~due & ~lost)
    if np.count_nonzero(due):
        result = result.joined(detection_update.update(tracks.take(due), seen.take(index[due])))
    new = np.flatnonzero(~match(seen.ids, result.ids)[1])[: MAX_FEATURES - len(result)]
    if not len(new):
        return result
    return result.joined(adaptation.inherit_noise(initiate_tracks(seen.take(new)), tracks))


def _is_occluded(tracks: Tracks, seen: DetectionEvent) -> np.ndarray:
    """Find the boxes that were missed twice, and that touch a detected one or have lost flow.

    Flow may have left such a box for the object in front of it.
    """
    missed = tracks.offered_ns < min(seen.stamp_ns - OCCLUSION_NS, tracks.offered_ns.max())
    gaps = np.linalg.norm(tracks.group[:, FLOW, 2, None] - seen.directions, axis=2)
    touches = (2 * gaps < tracks.size.max(1)[:, None] + seen.size.max(1)).any(1)
    lacks_flow = tracks.flowed_ns < seen.stamp_ns - FLOW_LOST_NS
    return tracks.is_box & missed & (touches | lacks_flow)


def _apply_disturbance(tracks: Tracks, disturbance: AttitudeDisturbance) -> Tracks:
    """Allow for an unknown turn of the still frame, and for a change in its rate."""
    tracks = riccati.inflate(tracks, disturbance.angle_variance, {POSITION: 1, DISPLACEMENT: 1})
    if disturbance.rate_change:
        mean, turn = tracks.mean.copy(), so3.skew(disturbance.rate_change)
        mean[:, :, VELOCITY] += so3.rotate(tracks.group[:, :, :2], tracks.group[:, :, 2] @ turn.T)
        tracks = tracks.changed(mean=mean).keep_states(STATES)
    if disturbance.rate_variance:
        mean = tracks.mean.copy()
        mean[:, :, [VELOCITY, ACCELERATION]] = 0
        tracks = adaptation.reset_adaptation(tracks.changed(mean=mean), np.ones(len(tracks), bool))
        tracks = riccati.inflate(tracks, disturbance.rate_variance, {VELOCITY: 1})
        tracks = tracks.keep_states(STATES)
    return tracks
