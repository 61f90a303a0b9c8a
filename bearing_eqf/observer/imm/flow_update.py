"""The update with optical flow, which measures each feature's displacement between two images."""

import numpy as np

from bearing_eqf.observer.data.events import NEVER_NS, FlowEnd, FlowStart
from bearing_eqf.observer.data.rows import match
from bearing_eqf.observer.imm import adaptation, riccati
from bearing_eqf.observer.imm.modes import COAST, FLOW, RANDOM_WALK, USES_FLOW
from bearing_eqf.observer.imm.motion import DISPLACEMENT, POSITION, VELOCITY
from bearing_eqf.observer.imm.riccati import squared
from bearing_eqf.observer.imm.tracks import Tracks

MANOEUVRE_NIS = 20.0  # a consistent filter all but never exceeds this, so the velocity has jumped
# A manoeuvre may be an occluder that takes the patch over, so the filters that use flow lose this
# share of their probability.
MANOEUVRE_SHIFT = 0.25
# More manoeuvres may follow, so a jump of 1 rad/s adds this much acceleration variance, in 1/s².
MANOEUVRE_ACCELERATION = 10.0
# A box's poor match may be of an occluder too. For each unit of its variance over the box's area,
# it shifts this share of the probability, up to a limit. Only COAST gains, because a fast target
# often matches poorly.
POOR_MATCH_SHIFT, MAX_POOR_MATCH_SHIFT = 6.0, 0.1
# A box's match is an absolute position, so the part of a step that the update discounts would be
# missing from all later steps. Process noise of this many times the match's variance prevents that.
BOX_PROCESS_NOISE = 2.0


def start_interval(tracks: Tracks, start: FlowStart) -> Tracks:
    """Count the displacement from this image on, for the features whose flow will follow."""
    present = match(tracks.ids, start.ids)[1]
    start_ns = np.where(present, start.stamp_ns, tracks.flow_start_ns)
    return riccati.start_flow(tracks, present).changed(flow_start_ns=start_ns)


def update(tracks: Tracks, flow: FlowEnd) -> Tracks:
    """Apply flow to the tracks that were alive when its interval began."""
    index, present = match(tracks.ids, flow.ids)
    present &= tracks.flow_start_ns == flow.start_ns
    if not np.count_nonzero(present):
        return tracks
    interval = (flow.stamp_ns - flow.start_ns) * 1e-9
    mask, noise = present[:, None] & USES_FLOW, flow.variance[index, None]

    # 1. Allow for the errors that a box's flow has and a point's has not.
    if np.count_nonzero(tracks.size):
        tracks, noise = _allow_for_boxes(tracks, noise, present & tracks.is_box)

    # 2. Form the innovation and its NIS.
    innovation = riccati.flow_innovation(tracks, flow.step[index])
    variance = tracks.covariance[:, :, DISPLACEMENT, DISPLACEMENT] + noise
    nis = squared(innovation) / (2 * variance) * mask

    # 3. Detect manoeuvres, and inflate the covariance so that the update follows them.
    manoeuvres = nis > MANOEUVRE_NIS
    if np.count_nonzero(manoeuvres):
        tracks = _allow_for_manoeuvres(tracks, flow, manoeuvres * (nis - 1) * variance)

    # 4. Update the filters that use flow.
    tracks = riccati.update(tracks, DISPLACEMENT, innovation, noise, mask)

    # 5. Adapt the acceleration variance to the innovations that were no manoeuvre.
    usual_nis = np.where(present & ~manoeuvres[:, FLOW], nis[:, FLOW], 1)
    return tracks.changed(
        **adaptation.adapt_to_flow(tracks, usual_nis, interval),
        flow_start_ns=np.where(present, NEVER_NS, tracks.flow_start_ns),
        flowed_ns=np.where(present, flow.stamp_ns, tracks.flowed_ns),
    )


def _allow_for_boxes(
    tracks: Tracks, noise: np.ndarray, boxes: np.ndarray
) -> tuple[Tracks, np.ndarray]:
    """Return the tracks and the flow's variance (N, 1), prepared for the rows that are `boxes`."""
    relative = noise[:, 0] / (tracks.area + 1e-20) * boxes
    shift = np.minimum(POOR_MATCH_SHIFT * relative, MAX_POOR_MATCH_SHIFT)
    tracks, noise = (
        tracks.shift_probability(shift, [COAST]),
        noise * tracks.flow_noise_scale[:, None],
    )
    added = BOX_PROCESS_NOISE * noise * (boxes[:, None] & USES_FLOW)
    return riccati.inflate(tracks, added, {POSITION: 1, DISPLACEMENT: 1}), noise


def _allow_for_manoeuvres(tracks: Tracks, flow: FlowEnd, excess: np.ndarray) -> Tracks:
    """Allow for the jump in v̄ that adds `excess` (N, COUNT) to the displacement's variance.

    The jump came at a uniformly random time. It acted for a share of the interval that has a mean
    of 1/2, a variance of 1/12 and so a mean square of 1/3.
    """
    interval = (flow.stamp_ns - flow.start_ns) * 1e-9
    jump, happened = 3 * excess / interval**2, excess[:, FLOW] > 0
    moved = {POSITION: interval, DISPLACEMENT: interval}
    tracks = riccati.inflate(tracks, jump / 4, {**moved, VELOCITY: 2})
    tracks = riccati.inflate(tracks, jump / 12, moved)
    return tracks.shift_probability(MANOEUVRE_SHIFT * happened, [COAST, RANDOM_WALK]).changed(
        acceleration_variance=tracks.acceleration_variance + MANOEUVRE_ACCELERATION * jump[:, FLOW],
        manoeuvre_ns=np.where(happened, flow.stamp_ns, tracks.manoeuvre_ns),
    )
