"""The accounts that can be given of each detection, and how likely each is.

Where one account is all but certain, this is a plain Kalman update. Otherwise the track splits,
one branch for each account, and later detections decide between them. Densities leave out 1 / 2π.
"""

from typing import NamedTuple

import numpy as np

from bearing_eqf.observer import learning, mixture, riccati
from bearing_eqf.observer.events import Sighting
from bearing_eqf.observer.motion import OTHER_SPEED, POSITION, VELOCITY
from bearing_eqf.observer.riccati import Tracks, squared
from bearing_eqf.observer.rows import match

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
    predicted = tracks.covariance[:, POSITION, POSITION]
    wide = predicted + variance + _break_variance(tracks) * since**2
    breaks = BREAK_SHARE * np.exp(-half_square / wide) / wide
    # A break that is not yet plausible can wait: the next detection will show it more clearly.
    may_break = breaks > mixture.PLAUSIBLE * fits
    doubtful = present & (may_break | (stray > mixture.NEGLIGIBLE * fits))
    certain = not np.count_nonzero(doubtful)
    if certain and mixture.is_single(tracks):
        return accepted
    branches = [accepted.changed(weight=tracks.weight * np.where(present, fits, 1.0))]
    if certain:
        return mixture.reduced(branches[0])

    leading = np.zeros(len(index), bool)
    leading[mixture.features(tracks.ids)[0]] = True
    rejected = tracks.changed(
        weight=tracks.weight * stray * np.where(leading, 1.0, RIVAL_FADING),
        outlier_share=learning.outlier_share(tracks, True, present),
    )
    branches.append(rejected.take(doubtful))

    rows = present & may_break & (breaks > mixture.NEGLIGIBLE * stray)
    if np.count_nonzero(rows):
        parents = tracks.changed(weight=tracks.weight * breaks).take(rows)
        branches.append(_broken(parents, seen.stamp_ns, innovation[rows], variance[rows]))

    odds = np.where(tracks.hits > 1, JUMP_ODDS, FIRST_JUMP_ODDS)
    # A prediction as vague as an outlier is as good as none.
    odds += np.minimum(predicted / OUTLIER_VARIANCE, 1) ** 2 / share
    rows = leading & present & (odds * stray > mixture.NEGLIGIBLE * fits)
    if np.count_nonzero(rows):
        parents = rejected.changed(weight=rejected.weight * odds).take(rows)
        sure = odds[rows] < FIRST_JUMP_ODDS
        branches.append(_restarted(parents, seen, index[rows], sure))
    return mixture.reduced(Tracks.stacked(*branches))


def _accepted(tracks: Tracks, offer: _Offer) -> tuple[Tracks, np.ndarray]:
    """The detection is the feature, about where it was expected. Also returns its density."""
    stamp_ns, present, innovation, half_square, variance, since = offer
    predicted = tracks.covariance[:, POSITION, POSITION]
    total = predicted + variance
    surprise = half_square / total
    density = np.exp(-surprise) / total
    on_flow = tracks.on_flow(stamp_ns)
    unaided = present & ~on_flow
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


def _break_variance(tracks: Tracks) -> np.ndarray:
    """Of a sudden change in v̄. What moves fast may stop dead, or bounce."""
    return OTHER_SPEED**2 + squared(tracks.mean[:, VELOCITY])


def _broken(tracks: Tracks, stamp_ns: int, innovation: np.ndarray, variance: np.ndarray) -> Tracks:
    """The feature has left the motion that flow, or its own past, predicted."""
    since = (stamp_ns - tracks.detected_ns) * 1e-9
    on_flow = tracks.on_flow(stamp_ns)
    tracks = riccati.widen(
        tracks.deafened(stamp_ns), _break_variance(tracks), {POSITION: since, VELOCITY: 1}
    )
    return riccati.update(tracks, POSITION, innovation, variance, tracks.deaf).changed(
        agility=np.maximum(tracks.agility, riccati.FIRST_AGILITY),
        detected_ns=tracks.offered_ns,
        hits=tracks.hits + 1,
        probation=np.maximum(tracks.probation, np.where(on_flow, ESCAPE_HITS - 1, 1)),
    )


def _restarted(tracks: Tracks, seen: Sighting, index: np.ndarray, sure: np.ndarray) -> Tracks:
    """The track is wrong, or the feature has jumped: begin again at the detection."""
    fresh = riccati.born(seen.stamp_ns, tracks.ids, seen.directions[index], seen.variance[index])
    return fresh.changed(
        weight=tracks.weight,
        outlier_share=tracks.outlier_share,
        probation=sure * (ESCAPE_HITS - 1.0),
    )
