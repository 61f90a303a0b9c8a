"""The life of the tracks in mode `riccati`: birth, the escape from the gate, and the end.

A rejected detection starts a rival track. A rival that keeps explaining the detections which the
leader rejects takes its place, so no error, the antipode included, outlives a few detections.
"""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.observer import gate, motion, riccati
from bearing_eqf.observer.events import (
    MAX_FEATURES,
    Event,
    FlowEnd,
    FlowStart,
    Forecast,
    Sighting,
)
from bearing_eqf.observer.motion import POSITION, SIZE, VELOCITY
from bearing_eqf.observer.riccati import Tracks
from bearing_eqf.observer.rows import match

ESCAPE_HITS = 3
RIVAL_MISSES = 4  # rejections that end a rival, which also bounds their number
# Flow is measured at the leader, so a rival's own motion may differ by this share of it.
RIVAL_FLOW_ERROR = 0.4
HOPELESS_VARIANCE = 0.7**2  # rad²: a track this uncertain is better started afresh
LOOSE_SLIP = 0.5**2  # (rad/s)²: a rival's prior once flow is under suspicion


def _no_tracks() -> Tracks:
    return riccati.born(0, np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class RiccatiFilter:
    """The published track of each feature and, while it rejects detections, its rivals."""

    stamp_ns: int = 0
    leaders: Tracks = field(default_factory=_no_tracks)
    rivals: Tracks = field(default_factory=_no_tracks)

    def after(self, event: Event, settings: ObserverSettings) -> 'RiccatiFilter':
        leaders = self._advanced(self.leaders, event, settings)
        rivals = self.rivals
        if len(rivals):
            rivals = self._advanced(rivals, _for_rivals(event), settings)
        if isinstance(event, Sighting):
            leaders, rivals = _detect(leaders, rivals, event)
        return RiccatiFilter(event.stamp_ns, leaders, rivals)

    def forecast(self, stamp_ns: int, settings: ObserverSettings) -> Forecast:
        tracks = self.leaders
        vectors, spreads = self._expansion
        vector_weights, spread_weights = motion.outlook(stamp_ns - self.stamp_ns)
        spread_weights[-1] *= settings.gyro_noise**2
        return Forecast(
            tracks.ids,
            (vector_weights @ vectors).reshape(2, -1, 3),
            spreads @ spread_weights,
            tracks.detected_ns,
            tracks.flowed_ns,
        )

    @cached_property
    def _expansion(self) -> tuple[np.ndarray, np.ndarray]:
        """The state arranged so that a forecast of all features is two matrix products."""
        tracks = self.leaders
        vectors = np.concatenate([tracks.mean @ tracks.group[:, :2], tracks.group[:, 2:]], axis=1)
        flat = tracks.covariance.reshape(-1, SIZE * SIZE)
        spreads = np.concatenate([flat, riccati.noise_levels(tracks, 1.0)], axis=1)
        spreads[:, 0] += tracks.doubt
        return vectors.swapaxes(0, 1).reshape(SIZE + 1, -1), spreads

    def _advanced(self, tracks: Tracks, event: Event, settings: ObserverSettings) -> Tracks:
        """Predict to the event, end the tracks that are over, and apply all but detections."""
        if not len(tracks):
            return tracks
        dt_ns = event.stamp_ns - self.stamp_ns
        if dt_ns:
            tracks = riccati.predict(tracks, dt_ns, settings.gyro_noise)
            alive = tracks.detected_ns >= event.stamp_ns - int(settings.max_age * 1e9)
            alive &= tracks.covariance[:, POSITION, POSITION] < HOPELESS_VARIANCE
            if dt_ns > motion.HORIZON_NS or not alive.all():
                tracks = tracks.take(alive & (dt_ns <= motion.HORIZON_NS))
        if isinstance(event, Sighting):
            return tracks
        if isinstance(event, FlowEnd):
            return gate.fuse_flow(tracks, event)
        if isinstance(event, FlowStart):
            return riccati.start_flow(tracks, event.stamp_ns, match(tracks.ids, event.ids)[1])
        tracks = riccati.widen(tracks, {VELOCITY: event.rate_variance})
        return riccati.slip_frame(tracks, event.angle_variance)


def _for_rivals(event: Event) -> Event:
    if not isinstance(event, FlowEnd):
        return event
    elsewhere = RIVAL_FLOW_ERROR**2 * (event.step**2).sum(1)
    return dataclasses.replace(event, variance=event.variance + elsewhere)


def _detect(leaders: Tracks, rivals: Tracks, seen: Sighting) -> tuple[Tracks, Tracks]:
    before = leaders
    leaders = gate.fuse_detections(leaders, seen)
    offered = leaders.offered_ns != before.offered_ns
    rejected = offered & (leaders.detected_ns != seen.stamp_ns)
    if len(rivals) or rejected.any():
        # A rival lasts only while its leader accepts nothing.
        rivals = rivals.take(match(rivals.ids, leaders.ids[~offered | rejected])[1])
        leaders, rivals = _challenge(leaders, rivals, rejected, seen)
    known = match(seen.ids, leaders.ids)[1]
    if not known.all():
        new = np.flatnonzero(~known)[: MAX_FEATURES - len(leaders)]
        leaders = leaders.replaced(
            riccati.born(seen.stamp_ns, seen.ids[new], seen.directions[new], seen.variance[new])
        )
    return leaders, rivals


def _challenge(
    leaders: Tracks, rivals: Tracks, rejected: np.ndarray, seen: Sighting
) -> tuple[Tracks, Tracks]:
    """Offer the rejected detections to the rivals; start more rivals, or let one take over."""
    if len(rivals):
        rivals = gate.fuse_detections(rivals, seen)
    explained = np.isin(leaders.ids, rivals.ids[rivals.detected_ns == seen.stamp_ns])
    beaten = leaders.take(rejected & ~explained)
    index = match(beaten.ids, seen.ids)[0]
    fresh = riccati.born(
        seen.stamp_ns,
        beaten.ids,
        seen.directions[index],
        seen.variance[index],
        np.maximum(beaten.agility, riccati.FIRST_AGILITY),
        np.where(beaten.doubt > 0, LOOSE_SLIP, beaten.slip),
    )
    rivals = rivals.take(rivals.misses < RIVAL_MISSES)
    rivals = rivals.joined(fresh.changed(outlier_share=beaten.outlier_share))
    # A leader that rests on a single detection may itself be the outlier, and yields sooner.
    needed = np.minimum(leaders.hits[match(rivals.ids, leaders.ids)[0]] + 1, ESCAPE_HITS)
    winners = rivals.take(rivals.hits >= needed)
    winners = winners.take(np.unique(winners.ids, return_index=True)[1])
    return leaders.replaced(winners), rivals.take(~match(rivals.ids, winners.ids)[1])
