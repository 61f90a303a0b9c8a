"""The table that holds the filters of every feature, and how a track is initiated."""

from dataclasses import dataclass

import numpy as np

from bearing_eqf.observer.data.events import NEVER_NS, DetectionEvent
from bearing_eqf.observer.data.sizes import detection_variance
from bearing_eqf.observer.imm import modes, motion, riccati
from bearing_eqf.observer.imm.modes import (
    COUNT,
    INITIAL_ACCELERATION_VARIANCE,
    INITIAL_ODDS,
    STATES,
    USES_FLOW,
)
from bearing_eqf.observer.imm.motion import ACCELERATION, POSITION, SIZE, VELOCITY
from bearing_eqf.observer.imm.riccati import Belief

CONFIRMED_HITS = 3  # accepted detections that confirm a track, since two outliers can agree
# A manoeuvre this long before the newest detection still casts doubt on the flow, because an
# occluder's edge takes a few frames to cross a patch.
MANOEUVRE_MEMORY_NS = 150_000_000


@dataclass(frozen=True, eq=False)
class Tracks(Belief):
    """One row for each feature. The belief and the next three columns have COUNT filters."""

    probability: np.ndarray  # (N, COUNT) of each mode and alternative hypothesis
    hits: np.ndarray  # (N, COUNT) number of accepted detections
    detected_ns: np.ndarray  # (N, COUNT) the newest of them
    ids: np.ndarray
    size: np.ndarray  # (N, 2) width and height in radians; 0 for a point
    offered_ns: np.ndarray  # the newest detection, accepted or not
    flow_start_ns: np.ndarray  # the start of the interval of flow that is under way
    flowed_ns: np.ndarray  # the newest flow
    manoeuvre_ns: np.ndarray  # the newest flow that showed a manoeuvre
    # `adaptation` estimates the rest.
    acceleration_variance: np.ndarray  # (rad/s²)², in the filters that use flow
    min_acceleration_variance: np.ndarray  # its lower bound, from the recent speeds
    flow_noise_scale: np.ndarray  # the variance of a box's flow over the usual one
    mode_noise: np.ndarray  # (N, 3) the process noise of each of the ADAPTED modes
    detector_noise_scale: np.ndarray  # the detector's variance over the usual one
    last_innovation: np.ndarray  # (N, 3) that of FLOW, normalised and in the still frame
    negative_autocorrelation: np.ndarray  # the share of large innovations that opposed the last
    outlier_share: np.ndarray  # of the detections

    @property
    def area(self) -> np.ndarray:
        return self.size[:, 0] * self.size[:, 1]

    @property
    def most_likely(self) -> tuple[np.ndarray, np.ndarray]:
        """An index that picks each feature's most likely filter."""
        return np.arange(len(self.ids)), self.probability.argmax(1)

    @property
    def is_box(self) -> np.ndarray:
        return self.size[:, 0] > 0

    @property
    def has_unreliable_flow(self) -> np.ndarray:
        """Whether flow is apt to fail, as it is for a box and after a manoeuvre."""
        return self.is_box | (self.manoeuvre_ns > self.offered_ns - MANOEUVRE_MEMORY_NS)

    def process_noise(self) -> np.ndarray:
        """Return (N, COUNT, 3): the three process noises of `motion`, less the gyro's."""
        area = self.flow_noise_scale * self.area
        return modes.process_noise(area, self.acceleration_variance, self.mode_noise)

    def shift_probability(self, share: np.ndarray, recipients: list[int]) -> 'Tracks':
        """Move this share (N,) of the probability from the filters that use flow to other modes."""
        lost = self.probability * USES_FLOW * share[:, None]
        probability, gained = self.probability - lost, np.add.reduce(lost, 1) / len(recipients)
        for mode in recipients:
            probability[:, mode] += gained
        return self.changed(probability=probability)


def initial_belief(directions: np.ndarray, variance: np.ndarray) -> Belief:
    """Return a belief (N, 1) from one detection, with the motion model's stationary variances."""
    variances = np.zeros((len(variance), 1, SIZE))
    variances[:, 0, POSITION] = variance
    variances[:, 0, VELOCITY] = INITIAL_ACCELERATION_VARIANCE / motion.DECAY_RATE**2
    variances[:, 0, ACCELERATION] = INITIAL_ACCELERATION_VARIANCE
    return riccati.at_rest(directions[:, None], variances)


def initiate_tracks(seen: DetectionEvent) -> Tracks:
    """Start a track at each detection."""
    count = len(seen.ids)
    zeros, first = np.zeros(count), np.zeros((count, COUNT), np.int64)
    now, never = np.full(count, seen.stamp_ns, np.int64), np.full(count, NEVER_NS, np.int64)
    belief = initial_belief(seen.directions, detection_variance(seen))
    return Tracks(
        **vars(belief.select_filters(first).keep_states(STATES)),
        probability=first + INITIAL_ODDS / INITIAL_ODDS.sum(),
        hits=first + 1,
        detected_ns=first + now[:, None],
        ids=seen.ids,
        size=seen.size,
        offered_ns=now,
        flow_start_ns=never,
        flowed_ns=never,
        manoeuvre_ns=never,
        acceleration_variance=zeros + INITIAL_ACCELERATION_VARIANCE,
        min_acceleration_variance=zeros,
        flow_noise_scale=zeros + 1,
        mode_noise=modes.initial_mode_noise(seen.size.prod(1)),
        detector_noise_scale=zeros + 1,
        last_innovation=np.zeros((count, 3)),
        negative_autocorrelation=zeros,
        outlier_share=zeros,
    )
