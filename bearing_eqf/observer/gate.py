"""The accounts that can be given of each measurement, and how likely each is.

Where one account is all but certain, this is a plain Kalman update. Otherwise the track splits,
one branch for each account, and later detections decide between them. Densities leave out 1 / 2π.
"""

import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer import learning, mixture, riccati
from bearing_eqf.observer.events import NEVER_NS, FlowEnd, FlowStart, Sighting
from bearing_eqf.observer.motion import POSITION, TRAVEL, VELOCITY
from bearing_eqf.observer.riccati import Tracks, squared
from bearing_eqf.observer.rows import match

ON_FLOW_NS = 120_000_000  # flow this recent accounts for the motion since the last detection
OTHER_SPEED = 0.4  # rad/s: how a feature's v̄ may differ from an occluder's, or from its own past

# Flow. These are the odds that it follows something else, before its value is seen:
FALSE_ON_FLOW, FALSE_AT_START, FALSE_WHEN_DEAF = 0.03, 0.01, 3.0
MAX_FALSE_ODDS = 20.0
PATCH_RADIUS = 0.03  # rad: further from its feature than this, a patch may well be on another
ELSEWHERE = 0.1  # rad: flow measured this far from a track says nothing about it
TAIL = 2.0  # half the degrees of freedom of the Student's t that both accounts of flow follow
# Part of flow's sigma stands for slow errors, which do not show in its innovations.
USUAL_FLOW_SURPRISE = 0.5

# Detections:
OUTLIER_VARIANCE = 0.25**2  # rad²: outliers are taken to scatter over much of an image
MIN_OUTLIER_SHARE = 0.01
SWERVE_SHARE, SWERVE_FACTOR = 0.1, 12.0  # without flow, P may be this much too small, this often
BREAK_SHARE = 3e-3  # of detections, before which v̄ broke away from the track's
JUMP_ODDS = 0.01  # that the track is wrong, rather than a detection which it rejects
FIRST_JUMP_ODDS = 0.9  # the same for a track that rests on a single detection
ESCAPE_HITS = 3  # detections that it takes to unseat a sure track, however well they agree
RIVAL_FADING = 0.7  # per rejection, so that rivals which explain nothing make room for new ones


class _Offer(NamedTuple):
    """The detections of one image, row by row of the tracks."""

    stamp_ns: int
    present: np.ndarray
    innovation: np.ndarray
    half_square: np.ndarray  # |innovation|² / 2
    variance: np.ndarray
    since: np.ndarray  # seconds since the track last accepted one


def start_flow(tracks: Tracks, start: FlowStart) -> Tracks:
    """Begin an interval for the tracks that its flow is about."""
    index, present = match(tracks.ids, start.ids)
    if start.places is not None:
        present &= sphere.dot(start.places[index], tracks.group[:, 2])[:, 0] > math.cos(ELSEWHERE)
    return riccati.start_flow(tracks, start.stamp_ns, present)


def fuse_flow(tracks: Tracks, flow: FlowEnd) -> Tracks:
    """Apply flow to the tracks that were alive when its interval began."""
    index, present = match(tracks.ids, flow.ids)
    present &= tracks.flow_start_ns == flow.start_ns
    variance = flow.variance[index]
    innovation = riccati.flow_innovation(tracks, flow.step[index])
    total = tracks.covariance[:, TRAVEL, TRAVEL] + variance
    surprise = 0.5 * squared(innovation) / total * present
    jolted = surprise > learning.JOLT
    on_flow = tracks.flowed_ns >= flow.start_ns - ON_FLOW_NS
    doubtful = jolted | (present > on_flow)
    interval_ns = flow.stamp_ns - flow.start_ns
    interval = interval_ns * 1e-9

    heard = tracks
    if np.count_nonzero(jolted):
        heard = learning.absorb_jolt(heard, interval_ns, jolted * (surprise - 1) * total)
    heard = riccati.update(heard, TRAVEL, innovation, variance, present)
    heard = learning.watch_agility(heard, surprise / USUAL_FLOW_SURPRISE, present, interval)
    heard = heard.changed(
        flow_start_ns=np.where(present, NEVER_NS, tracks.flow_start_ns),
        flowed_ns=np.where(present, flow.stamp_ns, tracks.flowed_ns),
    )
    if not np.count_nonzero(doubtful):
        return heard

    narrowing = total / (total + (OTHER_SPEED * interval) ** 2)
    odds = narrowing * ((TAIL + surprise) / (TAIL + narrowing * surprise)) ** (TAIL + 1)
    odds *= np.where(on_flow, FALSE_ON_FLOW, np.where(tracks.deaf, FALSE_WHEN_DEAF, FALSE_AT_START))
    odds *= doubtful * (1 + 2 * riccati.start_variance(tracks) / PATCH_RADIUS**2)
    odds = np.where(tracks.deaf, odds, np.minimum(odds, MAX_FALSE_ODDS))
    heard = heard.changed(weight=tracks.weight / (1 + odds))
    slip = learning.refused_slip(tracks, innovation / interval)
    deaf = _deafened(tracks.changed(weight=heard.weight * odds, slip=slip), flow.stamp_ns)
    return mixture.reduced(heard.stacked(deaf.take(doubtful)))


def fuse_detections(tracks: Tracks, seen: Sighting) -> Tracks:
    """Apply detections. Afterwards `detected_ns` is their stamp where they were accepted."""
    index, present = match(tracks.ids, seen.ids)
    present &= tracks.offered_ns != seen.stamp_ns
    tracks = tracks.changed(offered_ns=np.where(present, seen.stamp_ns, tracks.offered_ns))
    variance = seen.variance[index]
    innovation = riccati.detection_innovation(tracks, seen.directions[index])
    half_square = 0.5 * squared(innovation)
    since = (seen.stamp_ns - tracks.detected_ns) * 1e-9
    offer = _Offer(seen.stamp_ns, present, innovation, half_square, variance, since)
    accepted, density = _accepted(tracks, offer)

    share = tracks.outlier_share + MIN_OUTLIER_SHARE
    fits, stray = (1 - share) * density, share / OUTLIER_VARIANCE
    wide = tracks.covariance[:, POSITION, POSITION] + variance + (OTHER_SPEED * since) ** 2
    breaks = BREAK_SHARE * np.exp(-half_square / wide) / wide
    doubtful = present & (stray + breaks > mixture.NEGLIGIBLE * fits)
    if not np.count_nonzero(doubtful) and mixture.is_single(tracks):
        return accepted

    branches = [accepted.changed(weight=tracks.weight * np.where(present, fits, 1.0))]
    if np.count_nonzero(doubtful):
        leading = np.zeros(len(index), bool)
        leading[mixture.features(tracks.ids)[0]] = True
        rejected = tracks.changed(
            weight=tracks.weight * stray * np.where(leading, 1.0, RIVAL_FADING),
            outlier_share=learning.outlier_share(tracks, True, present),
        )
        branches.append(rejected.take(doubtful))
        rows = doubtful & (breaks > mixture.NEGLIGIBLE * np.maximum(fits, stray))
        if np.count_nonzero(rows):
            parents = tracks.changed(weight=tracks.weight * breaks).take(rows)
            branches.append(_broken(parents, seen.stamp_ns, innovation[rows], variance[rows]))
        odds = np.where(tracks.hits > 1, JUMP_ODDS, FIRST_JUMP_ODDS)
        odds += np.minimum(tracks.covariance[:, POSITION, POSITION] / OUTLIER_VARIANCE, 1) ** 2 / share
        rows = leading & present & (odds * stray > mixture.NEGLIGIBLE * fits)
        if np.count_nonzero(rows):
            parents = rejected.changed(weight=rejected.weight * odds).take(rows)
            branches.append(_restarted(parents, seen, index[rows], odds[rows] < FIRST_JUMP_ODDS))
    return mixture.reduced(Tracks.stacked(*branches))


def _accepted(tracks: Tracks, offer: _Offer) -> tuple[Tracks, np.ndarray]:
    """The detection is the feature, about where it was expected. Also returns its density."""
    stamp_ns, present, innovation, half_square, variance, since = offer
    predicted = tracks.covariance[:, POSITION, POSITION]
    total = predicted + variance
    surprise = half_square / total
    density = np.exp(-surprise) / total
    on_flow = tracks.flowed_ns > stamp_ns - ON_FLOW_NS
    unaided = present > on_flow
    if np.count_nonzero(unaided):
        widening = (SWERVE_FACTOR - 1) * unaided
        wide = total + widening * predicted
        swerve = SWERVE_SHARE * np.exp(-half_square / wide) / wide
        density = (1 - SWERVE_SHARE) * density + swerve
        scale = 1 + widening * np.maximum(swerve / (density + 1e-300) - SWERVE_SHARE, 0)
        tracks = tracks.changed(covariance=tracks.covariance * scale[:, None, None])
        tracks = learning.watch_agility(
            tracks, surprise, unaided * predicted / total, unaided * since
        )
    tracks = riccati.update(tracks, POSITION, innovation, variance, present)
    tracks = learning.watch_slip(tracks, innovation, total, present & on_flow, present * since)
    tracks = tracks.changed(
        outlier_share=learning.outlier_share(tracks, False, present),
        detected_ns=np.where(present, stamp_ns, tracks.detected_ns),
        hits=tracks.hits + present,
        probation=np.maximum(tracks.probation - present, 0),
    )
    return tracks, density


def _broken(tracks: Tracks, stamp_ns: int, innovation: np.ndarray, variance: np.ndarray) -> Tracks:
    """The feature has left the motion that flow, or its own past, predicted."""
    since = (stamp_ns - tracks.detected_ns) * 1e-9
    on_flow = tracks.flowed_ns > stamp_ns - ON_FLOW_NS
    tracks = riccati.widen(
        _deafened(tracks, stamp_ns), OTHER_SPEED**2, {POSITION: since, VELOCITY: 1}
    )
    return riccati.update(tracks, POSITION, innovation, variance, tracks.deaf).changed(
        agility=np.maximum(tracks.agility, riccati.FIRST_AGILITY),
        detected_ns=tracks.offered_ns,
        hits=tracks.hits + 1,
        probation=np.maximum(tracks.probation, 1.0 + on_flow),
    )


def _restarted(tracks: Tracks, seen: Sighting, index: np.ndarray, sure: np.ndarray) -> Tracks:
    """The track is wrong, or the feature has jumped: begin again at the detection."""
    fresh = riccati.born(seen.stamp_ns, tracks.ids, seen.directions[index], seen.variance[index])
    return fresh.changed(
        weight=tracks.weight,
        outlier_share=tracks.outlier_share,
        probation=sure * (ESCAPE_HITS - 1.0),
    )


def _deafened(tracks: Tracks, stamp_ns: int) -> Tracks:
    """Flow is following something else."""
    never = np.full(len(tracks), NEVER_NS)
    deaf_ns = np.where(tracks.deaf, tracks.deaf_ns, stamp_ns)
    return tracks.changed(deaf_ns=deaf_ns, flowed_ns=never, flow_start_ns=never)
