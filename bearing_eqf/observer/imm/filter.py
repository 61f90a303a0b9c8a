"""Mode `riccati`: a bank of filters for each feature, from its birth to its end, event by event."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.geometry import so3
from bearing_eqf.observer.data.events import (
    MAX_FEATURES,
    NEVER_NS,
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
from bearing_eqf.observer.imm import adaptation, hypotheses, modes, motion, riccati
from bearing_eqf.observer.imm.combination import Blend
from bearing_eqf.observer.imm.modes import COAST, FOLLOW, HEARS_FLOW, HOLD, MAIN, Tracks
from bearing_eqf.observer.imm.motion import POSITION, TRAVEL, VELOCITY
from bearing_eqf.observer.imm.riccati import squared

JOLT_DOUBT = 0.25  # the weight that a jolt, as where an occluder takes over, moves off the flow
# A box's vague match may be of an occluder too. It moves this much weight for each unit of its
# variance over the area, up to a limit. Only COAST gains, since a fast target is often vague.
VAGUE_DOUBT, MAX_VAGUE_DOUBT = 6.0, 0.1
HIDDEN_NS = 300_000_000  # how long a box must have been missed to count as hidden
# A box's match is an absolute place, so a vague step that is discounted would be missing from all
# later ones. It is taken nearly whole, as if the box had been this many times as free to move.
BOX_FREEDOM = 2.0


@dataclass(frozen=True, eq=False)
class ImmFilter:
    """Every account of every feature, at one instant."""

    stamp_ns: int = 0
    tracks: Tracks = field(default_factory=lambda: modes.born(NO_DETECTIONS))

    def after(self, event: Event, settings: ObserverSettings) -> 'ImmFilter':
        tracks = self._predicted(event.stamp_ns, settings)
        if isinstance(event, DetectionEvent):
            tracks = _detected(tracks, event, settings.max_sigma)
        elif isinstance(event, FlowEnd):
            tracks = _flowed(tracks, event)
        elif isinstance(event, FlowStart):
            present = match(tracks.ids, event.ids)[1]
            start_ns = np.where(present, event.stamp_ns, tracks.flow_start_ns)
            tracks = riccati.start_flow(tracks, present).changed(flow_start_ns=start_ns)
        else:
            tracks = _upset(tracks, event)
        return ImmFilter(event.stamp_ns, tracks)

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        if stamp_ns - self.stamp_ns > motion.HORIZON_NS:
            return ImmFilter(stamp_ns).forecast(stamp_ns, settings)
        return self._blend.forecast(stamp_ns - self.stamp_ns, settings)

    def predict(self, stamp_ns: int, settings: ObserverSettings) -> Prediction:
        """Flow is measured for FOLLOW, the account that relies on it.

        But a box's look is learnt where HOLD is at a detection, which false flow cannot have moved.
        """
        tracks = self.tracks
        to_vectors = motion.to_vectors(stamp_ns - self.stamp_ns)
        states = to_vectors @ tracks.mean[:, FOLLOW] @ tracks.group[:, FOLLOW, :2]
        places, detected_ns = (
            states[:, 0] + tracks.group[:, FOLLOW, 2],
            tracks.detected_ns[:, FOLLOW],
        )
        if np.count_nonzero(tracks.size):
            detected_ns = np.where(tracks.is_box, tracks.detected_ns[:, HOLD], detected_ns)
            seen = tracks.is_box & (detected_ns == stamp_ns)
            if np.count_nonzero(seen):
                places[seen] = riccati.vectors(tracks)[seen, HOLD, POSITION]
        return Prediction(tracks.ids, places, states[:, 1], tracks.size, detected_ns)

    def accepted(self, stamp_ns: int) -> np.ndarray:
        return self.tracks.ids[self.tracks.detected_ns[self.tracks.leaders] == stamp_ns]

    @property
    def zigzag(self) -> float:
        return sum(self.tracks.zigzag.tolist()) / (len(self.tracks) + 1)

    @cached_property
    def _blend(self) -> Blend:
        return Blend(self.tracks)

    def _predicted(self, stamp_ns: int, settings: ObserverSettings) -> Tracks:
        """The tracks that are still alive at `stamp_ns`."""
        dt_ns, tracks = stamp_ns - self.stamp_ns, self.tracks
        if not dt_ns:
            return tracks
        if dt_ns > motion.HORIZON_NS:
            return modes.born(NO_DETECTIONS)
        levels = modes.noise_levels(tracks)
        levels[:, :, 2] += settings.gyro_noise**2
        tracks = riccati.recentre(riccati.predict(tracks, dt_ns, levels))
        newest_ns = np.maximum.reduce(tracks.detected_ns[:, MAIN], 1)
        alive = newest_ns >= stamp_ns - int(settings.max_age * 1e9)
        return tracks if every(alive) else tracks.take(alive)


def _detected(tracks: Tracks, seen: DetectionEvent, max_sigma: float) -> Tracks:
    """Weigh the tracks that are seen, end those that are lost, and start those that are new."""
    index, present = match(tracks.ids, seen.ids)
    lost = present & (np.add.reduce(tracks.weight / tracks.variance, 1) < max_sigma**-2)
    if not every(present):
        lost |= ~present & _is_hidden(tracks, seen)
    due = present & ~lost & (tracks.offered_ns != seen.stamp_ns)
    if len(due) == len(seen.ids) and every(due):
        return hypotheses.fuse_detections(tracks, seen)
    result = tracks.take(~due & ~lost)
    if np.count_nonzero(due):
        result = result.joined(hypotheses.fuse_detections(tracks.take(due), seen.take(index[due])))
    new = np.flatnonzero(~match(seen.ids, result.ids)[1])[: MAX_FEATURES - len(result)]
    if not len(new):
        return result
    return result.joined(adaptation.briefed(modes.born(seen.take(new)), tracks))


def _is_hidden(tracks: Tracks, seen: DetectionEvent) -> np.ndarray:
    """Boxes that were missed twice, and that flow has lost or may have left for a neighbour."""
    missed = tracks.offered_ns < min(seen.stamp_ns - HIDDEN_NS, tracks.offered_ns.max())
    gaps = np.linalg.norm(tracks.group[:, FOLLOW, 2, None] - seen.directions, axis=2)
    touches = (2 * gaps < tracks.size.max(1)[:, None] + seen.size.max(1)).any(1)
    unfollowed = tracks.flowed_ns < seen.stamp_ns - HIDDEN_NS // 2
    return tracks.is_box & missed & (touches | unfollowed)


def _flowed(tracks: Tracks, flow: FlowEnd) -> Tracks:
    """Apply flow to the tracks that were alive when its interval began."""
    index, present = match(tracks.ids, flow.ids)
    present &= tracks.flow_start_ns == flow.start_ns
    if not np.count_nonzero(present):
        return tracks
    interval = (flow.stamp_ns - flow.start_ns) * 1e-9
    chosen, variance = present[:, None] & HEARS_FLOW, flow.variance[index, None]
    if np.count_nonzero(tracks.size):
        vague = variance[:, 0] / (tracks.area + 1e-20) * (present & tracks.is_box)
        tracks = hypotheses.doubted(
            tracks, np.minimum(VAGUE_DOUBT * vague, MAX_VAGUE_DOUBT), [COAST]
        )
        variance = variance * tracks.limpness[:, None]
        freedom = BOX_FREEDOM * variance * (chosen & tracks.is_box[:, None])
        tracks = riccati.widen(tracks, freedom, {POSITION: 1, TRAVEL: 1})
    innovation = riccati.flow_innovation(tracks, flow.step[index])
    total = tracks.covariance[:, :, TRAVEL, TRAVEL] + variance
    surprise = squared(innovation) / (2 * total) * chosen
    jolted = surprise > adaptation.JOLT
    if np.count_nonzero(jolted):
        tracks = adaptation.absorb_jolt(tracks, interval, jolted * (surprise - 1) * total)
        jolted_ns = np.where(jolted[:, FOLLOW], flow.stamp_ns, tracks.jolted_ns)
        tracks = tracks.changed(jolted_ns=jolted_ns)
        tracks = hypotheses.doubted(tracks, JOLT_DOUBT * jolted[:, FOLLOW], [COAST, HOLD])
    tracks = riccati.update(tracks, TRAVEL, innovation, variance, chosen)
    usual = np.where(present & ~jolted[:, FOLLOW], surprise[:, FOLLOW], 1)
    return tracks.changed(
        **adaptation.after_flow(tracks, usual, interval),
        flow_start_ns=np.where(present, NEVER_NS, tracks.flow_start_ns),
        flowed_ns=np.where(present, flow.stamp_ns, tracks.flowed_ns),
    )


def _upset(tracks: Tracks, upset: AttitudeDisturbance) -> Tracks:
    """An unknown turn of the still frame moves the bearing, and flow will see it."""
    tracks = riccati.widen(tracks, upset.angle_variance, {POSITION: 1, TRAVEL: 1})
    if upset.rate_change:
        mean, turn = tracks.mean.copy(), so3.skew(upset.rate_change)
        mean[:, :, VELOCITY] += so3.rotate(tracks.group[:, :, :2], tracks.group[:, :, 2] @ turn.T)
        tracks = tracks.changed(mean=mean).restricted(modes.STATES)
    return modes.without_motion(tracks, upset.rate_variance) if upset.rate_variance else tracks
