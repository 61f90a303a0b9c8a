"""The update with detections, which also decides how far each mode is believed."""

import numpy as np

from bearing_eqf.observer.data.events import DetectionEvent
from bearing_eqf.observer.data.sizes import detection_variance, filtered_size
from bearing_eqf.observer.imm import adaptation, common_motion, hypotheses, riccati
from bearing_eqf.observer.imm.hypotheses import PARENT, RESTART
from bearing_eqf.observer.imm.modes import COUNT, FLOW, MODES, STATES
from bearing_eqf.observer.imm.motion import POSITION
from bearing_eqf.observer.imm.tracks import CONFIRMED_HITS, Tracks, initial_belief


def update(prior: Tracks, seen: DetectionEvent) -> Tracks:
    """Apply one detection to each track. `detected_ns` becomes its stamp where it is accepted."""
    elapsed = (seen.stamp_ns - prior.offered_ns) * 1e-9
    noise = detection_variance(seen, prior.detector_noise_scale)[:, None]

    # 1. Where flow is missing, predict with the motion that the other points show.
    tracks = common_motion.update(prior, seen.directions, noise)

    # 2. Form each filter's innovation.
    innovation = own_innovation = riccati.detection_innovation(prior, seen.directions)
    if tracks is not prior:
        innovation = riccati.detection_innovation(tracks, seen.directions)

    # 3. Score the hypotheses: for each filter an inlier or an outlier, and one restart.
    scores = hypotheses.score(tracks, innovation, noise)
    inlier = hypotheses.inlier_probability(scores)

    # 4. Select the hypothesis that each filter continues from, and update the mode probabilities.
    transition = hypotheses.transition_probability(tracks, elapsed)
    selected, probability = hypotheses.select(scores, transition)

    # 5. Adapt the noise levels, and smooth the size.
    tracks = tracks.changed(
        **adaptation.adapt_to_detection(prior, seen, own_innovation, noise, inlier),
        size=filtered_size(tracks.size, seen.size, elapsed, inlier),
        probability=probability,
    )

    # 6. Update each filter under its hypothesis.
    tracks = _update_filters(tracks, seen, selected, innovation, noise)
    return common_motion.restart_displacement(tracks)


def _update_filters(
    tracks: Tracks,
    seen: DetectionEvent,
    selected: np.ndarray,
    innovation: np.ndarray,
    noise: np.ndarray,
) -> Tracks:
    """Copy each filter from its hypothesis's parent, and update it if that is an inlier."""
    parent, restarts, accepts = PARENT[selected], selected == RESTART, selected < RESTART
    old = np.arange(len(tracks))[:, None], np.minimum(parent, COUNT - 1)
    if np.count_nonzero(restarts):
        tracks = tracks.append_filters(initial_belief(seen.directions, noise[:, 0]))
    tracks = tracks.select_filters(parent)
    tracks = riccati.update(tracks, POSITION, innovation[old], noise, accepts)
    hits = np.where(restarts, 1, tracks.hits[old] + accepts)

    # Where a new hypothesis has replaced the track, its noise was learnt on something else.
    replaced = (parent[:, FLOW] >= MODES.stop) & (hits[:, FLOW] <= CONFIRMED_HITS)
    if np.count_nonzero(replaced):
        tracks = adaptation.reset_adaptation(tracks, replaced & (tracks.most_likely[1] == FLOW))
    return riccati.recentre(tracks.keep_states(STATES)).changed(
        hits=hits,
        detected_ns=np.where(accepts | restarts, seen.stamp_ns, tracks.detected_ns[old]),
        offered_ns=np.full(len(tracks), seen.stamp_ns),
    )
