"""Mode `riccati`: the life of the tracks from birth to their end, event by event."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.observer import detection_gate, flow_gate, mixture, motion, riccati
from bearing_eqf.observer.events import (
    MAX_FEATURES,
    Event,
    FlowEnd,
    FlowStart,
    Forecast,
    Sighting,
)
from bearing_eqf.observer.motion import POSITION, TRAVEL
from bearing_eqf.observer.riccati import Tracks
from bearing_eqf.observer.rows import every, match

FIRST_OUTLIER_SHARE = 0.1


def _no_tracks() -> Tracks:
    return riccati.born(0, np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class RiccatiFilter:
    """Every hypothesis about every feature, at one instant."""

    stamp_ns: int = 0
    tracks: Tracks = field(default_factory=_no_tracks)

    def after(self, event: Event, settings: ObserverSettings) -> 'RiccatiFilter':
        tracks = self._predicted(event.stamp_ns, settings)
        if isinstance(event, Sighting):
            tracks = riccati.recentre(detection_gate.fuse_detections(tracks, event))
            tracks = _with_newcomers(tracks, event)
        elif isinstance(event, FlowEnd):
            tracks = riccati.recentre(flow_gate.fuse_flow(tracks, event))
        elif isinstance(event, FlowStart):
            tracks = flow_gate.start_flow(tracks, event)
        else:
            # An unknown turn of the still frame moves the bearing, and flow will see it.
            tracks = riccati.widen(tracks, event.angle_variance, {POSITION: 1, TRAVEL: 1})
            if event.rate_variance:
                tracks = riccati.forget_motion(tracks, event.rate_variance)
        return RiccatiFilter(event.stamp_ns, tracks)

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        dt_ns = stamp_ns - self.stamp_ns
        if dt_ns > motion.HORIZON_NS:
            return RiccatiFilter(stamp_ns).forecast(stamp_ns, settings)
        ids, vectors, spreads, contested, detected_ns, flowed_ns = self._summary
        vector_weights, spread_weights = motion.outlook(dt_ns, settings.gyro_noise)
        variance = spreads.dot(spread_weights)
        if contested is not None:
            # Rivals widen the uncertainty, but only the leader's own can lose a feature.
            doubt = np.minimum(contested.dot(spread_weights), settings.max_sigma**2)
            variance = np.maximum(variance, doubt)
        vectors = vector_weights.dot(vectors).reshape(-1, 3)
        return Forecast(ids, vectors, variance, detected_ns, flowed_ns)

    @cached_property
    def _summary(self) -> mixture.Summary:
        return mixture.summary(self.tracks)

    def _predicted(self, stamp_ns: int, settings: ObserverSettings) -> Tracks:
        """The tracks that are still alive at `stamp_ns`."""
        dt_ns = stamp_ns - self.stamp_ns
        if not dt_ns:
            return self.tracks
        if dt_ns > motion.HORIZON_NS:
            return _no_tracks()
        tracks = riccati.recentre(riccati.predict(self.tracks, dt_ns, settings.gyro_noise))
        alive = tracks.detected_ns >= stamp_ns - int(settings.max_age * 1e9)
        return tracks if every(alive) else tracks.take(alive)


def _with_newcomers(tracks: Tracks, seen: Sighting) -> Tracks:
    known = match(seen.ids, tracks.ids)[1]
    if every(known):
        return tracks
    new = np.flatnonzero(~known)[: MAX_FEATURES - len(mixture.features(tracks.ids)[0])]
    fresh = riccati.born(seen.stamp_ns, seen.ids[new], seen.directions[new], seen.variance[new])
    # The tracks share a detector, so their experience of it is a newcomer's best guess.
    share = (tracks.outlier_share.sum() + FIRST_OUTLIER_SHARE) / (len(tracks) + 1)
    return tracks.joined(fresh.changed(outlier_share=fresh.outlier_share + share))
