"""Whether flow follows the feature, or an occluder or the background.

Flow that goes on smoothly is a plain Kalman update. Where it starts or jolts, the track splits in
one that takes it and a deaf one that does not, and later detections decide between them.
"""

import math

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer import learning, mixture, riccati
from bearing_eqf.observer.events import NEVER_NS, FlowEnd, FlowStart
from bearing_eqf.observer.motion import OTHER_SPEED, TRAVEL
from bearing_eqf.observer.riccati import Tracks, squared
from bearing_eqf.observer.rows import match

# The odds that flow follows something else, before its value is seen:
FALSE_ON_FLOW, FALSE_AT_START = 0.03, 0.01
FALSE_AFTER_GLITCH, FALSE_WHEN_DEAF = 3.0, 100.0  # after refusing one interval, and more
MAX_FALSE_ODDS = 0.8  # a real jolt looks the same, so only detections can overrule flow
PATCH_RADIUS = 0.03  # rad: further from its feature than this, a patch may well be on another
ELSEWHERE = 0.1  # rad: flow measured this far from a track says nothing about it
TAIL = 2.0  # half the degrees of freedom of the Student's t that both accounts of flow follow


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
    on_flow = tracks.on_flow(flow.start_ns)
    doubtful = jolted | (present & ~on_flow)
    interval = (flow.stamp_ns - flow.start_ns) * 1e-9

    heard = tracks
    if np.count_nonzero(jolted):
        heard = learning.absorb_jolt(heard, interval, jolted * (surprise - 1) * total)
    heard = riccati.update(heard, TRAVEL, innovation, variance, present)
    heard = learning.watch_agility(heard, surprise, present & ~jolted, interval)
    heard = heard.changed(
        flow_start_ns=np.where(present, NEVER_NS, tracks.flow_start_ns),
        flowed_ns=np.where(present, flow.stamp_ns, tracks.flowed_ns),
    )
    if not np.count_nonzero(doubtful):
        return heard

    # The ratio of two Student's t densities, one of which has OTHER_SPEED in its spread.
    narrowing = total / (total + (OTHER_SPEED * interval) ** 2)
    odds = narrowing * ((TAIL + surprise) / (TAIL + narrowing * surprise)) ** (TAIL + 1)
    glitch = (tracks.deaf_ns >= flow.start_ns) & (tracks.detected_ns < tracks.deaf_ns)
    if_deaf = np.where(glitch, FALSE_AFTER_GLITCH, FALSE_WHEN_DEAF)
    odds *= np.where(tracks.deaf, if_deaf, np.where(on_flow, FALSE_ON_FLOW, FALSE_AT_START))
    odds *= doubtful * (1 + 2 * riccati.start_variance(tracks) / PATCH_RADIUS**2)
    odds = np.where(tracks.deaf, odds, np.minimum(odds, MAX_FALSE_ODDS))
    heard = heard.changed(weight=tracks.weight / (1 + odds))
    slip = learning.refused_slip(tracks, innovation / interval)
    deaf = tracks.changed(weight=heard.weight * odds, slip=slip).deafened(flow.stamp_ns)
    return mixture.reduced(heard.stacked(deaf.take(doubtful)))
