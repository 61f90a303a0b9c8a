"""Adapts each track's noise levels to its innovations, which is known as covariance matching.

`nis` is the normalised innovation squared per axis, |r|² / 2s. Its mean is 1 when the noise levels
are right, so each level is scaled up while it is above 1, and down while it is below.
"""

import numpy as np

from bearing_eqf.observer.data.events import DetectionEvent
from bearing_eqf.observer.imm import modes, motion
from bearing_eqf.observer.imm.modes import ADAPTED, FLOW, INITIAL_ACCELERATION_VARIANCE, MODES
from bearing_eqf.observer.imm.motion import VELOCITY
from bearing_eqf.observer.imm.riccati import squared
from bearing_eqf.observer.imm.tracks import Tracks

GAIN = 0.1  # per measurement: a noise level is a mean over about ten of them
SHARE_GAIN = 0.05  # per detection: a share of rare events needs a longer mean
# A young track takes the running mean instead, in which the initial value counts as this many
# detections. The process noise is a rough guess, and the detector's noise is a fair one.
PROCESS_NOISE_PRIOR, DETECTOR_NOISE_PRIOR = 0.2, 4
MAX_NIS = 10.0  # it is clipped here, so that one detection cannot double a settled noise level
LARGE_NIS = 3.0  # 5 % of the innovations of a consistent filter are larger
INITIAL_OUTLIER_SHARE = 0.1  # the first track is wary until it knows its detector
MAX_OUTLIER_SHARE = 0.5  # beyond a half, it is the track that is wrong
FLOW_TIMEOUT_NS = 120_000_000  # after some frames without flow, the detections adapt FLOW's noise
SPEED_MEMORY = 3.0  # s: longer than a detector's usual outage
SPEED_SIGMAS = 2.0  # the highest recent speed is taken for this many standard deviations

# The least and the most that can be learnt. They are wide, and only keep the numbers finite.
ACCELERATION_VARIANCE_RANGE = 1e-3, 1e7  # (rad/s²)²
MODE_NOISE_RANGE = np.array([(1e-5, 1e-3, 1e-7), (10, 1e7, 10)])  # (rad/s)², (rad/s²)², rad²/s
DETECTOR_NOISE_SCALE_RANGE = 0.1, 1e4
FLOW_NOISE_SCALE_RANGE = 0.1, 1  # flow that is worse than usual is left to BIASED_FLOW

Columns = dict[str, np.ndarray]


def adapt_to_detection(
    tracks: Tracks,
    seen: DetectionEvent,
    innovation: np.ndarray,
    noise: np.ndarray,
    inlier: np.ndarray,
) -> Columns:
    """Return the columns that a detection changes, as far as it is likely to be an `inlier` (N,).

    `innovation` is (N, COUNT, 2) in radians, and `noise` (N, 1) is the detection's variance.
    """
    variance, hits = tracks.variance + noise, tracks.hits[tracks.most_likely]
    nis, detectors_part = squared(innovation) / (2 * variance), noise / variance

    # The excess over 1 is shared between each mode and the detector, as the variance was.
    excess = (np.minimum(nis, MAX_NIS) - 1) * inlier[:, None]
    gain = np.maximum(GAIN, 1 / (hits + PROCESS_NOISE_PRIOR))
    factor = 1 + gain[:, None] * excess * (1 - detectors_part)
    detectors_excess = np.add.reduce((tracks.probability * excess * detectors_part)[:, MODES], 1)

    # Noise makes successive innovations point opposite ways, and missed motion the same way.
    clipping = np.maximum(nis[:, FLOW] / LARGE_NIS, 1)
    in_still_frame = (innovation[:, FLOW, None] @ tracks.group[:, FLOW, :2])[:, 0]
    normalised = in_still_frame * (inlier / np.sqrt(2 * variance[:, FLOW] * clipping))[:, None]
    correlation = np.add.reduce(normalised * tracks.last_innovation, 1)
    alternates = (nis[:, FLOW] > LARGE_NIS) & (correlation < 0)

    step = np.minimum(detectors_excess - correlation, LARGE_NIS) * (seen.variance == 0)
    detectors_factor = np.exp(np.maximum(GAIN, 1 / (hits + DETECTOR_NOISE_PRIOR)) * step)
    flow_factor = np.where(tracks.is_box, factor[:, FLOW] ** 2, 1)
    columns = {
        'mode_noise': _clip(tracks.mode_noise * factor[:, ADAPTED], *MODE_NOISE_RANGE),
        'detector_noise_scale': _clip(
            tracks.detector_noise_scale * detectors_factor, *DETECTOR_NOISE_SCALE_RANGE
        ),
        'flow_noise_scale': _clip(tracks.flow_noise_scale * flow_factor, *FLOW_NOISE_SCALE_RANGE),
        'last_innovation': normalised,
        'negative_autocorrelation': _average(tracks.negative_autocorrelation, alternates),
        'outlier_share': np.minimum(_average(tracks.outlier_share, 1 - inlier), MAX_OUTLIER_SHARE),
    }
    lacks_flow = tracks.flowed_ns < seen.stamp_ns - FLOW_TIMEOUT_NS
    if np.count_nonzero(lacks_flow):
        elapsed = lacks_flow * (seen.stamp_ns - tracks.offered_ns) * 1e-9
        columns |= _scale_acceleration(tracks, np.where(lacks_flow, factor[:, FLOW], 1), elapsed)
    return columns


def adapt_to_flow(tracks: Tracks, nis: np.ndarray, interval: float) -> Columns:
    """Return the columns that flow over `interval` seconds changes. A `nis` of 1 is neutral."""
    return _scale_acceleration(tracks, np.exp(GAIN * (nis - 1)), interval)


def inherit_noise(new: Tracks, others: Tracks) -> Tracks:
    """Start new tracks with what the others have learnt about the detector that they all share."""
    share = (others.outlier_share.sum() + INITIAL_OUTLIER_SHARE) / (len(others) + 1)
    scale = np.exp(np.log(others.detector_noise_scale).sum() / (len(others) + 1))
    return new.changed(
        outlier_share=new.outlier_share + share,
        detector_noise_scale=new.detector_noise_scale * scale,
    )


def reset_adaptation(tracks: Tracks, rows: np.ndarray) -> Tracks:
    """Give the tracks that the mask `rows` selects their initial process noise again."""
    return tracks.changed(
        acceleration_variance=np.where(
            rows, INITIAL_ACCELERATION_VARIANCE, tracks.acceleration_variance
        ),
        min_acceleration_variance=tracks.min_acceleration_variance * ~rows,
        mode_noise=np.where(
            rows[:, None], modes.initial_mode_noise(tracks.area), tracks.mode_noise
        ),
    )


def _scale_acceleration(tracks: Tracks, factor: np.ndarray, elapsed: np.ndarray | float) -> Columns:
    """Scale the acceleration variance, but keep it large enough to explain the recent speeds.

    Innovations show only how smooth v̄ is, and not how far it can change while nothing measures it.
    """
    needed = (motion.DECAY_RATE / SPEED_SIGMAS) ** 2 * squared(tracks.mean[:, FLOW, VELOCITY])
    bound = np.maximum(tracks.min_acceleration_variance * np.exp(elapsed / -SPEED_MEMORY), needed)
    low, high = ACCELERATION_VARIANCE_RANGE
    return {
        'acceleration_variance': _clip(tracks.acceleration_variance * factor, bound + low, high),
        'min_acceleration_variance': bound,
    }


def _average(share: np.ndarray, sample: np.ndarray) -> np.ndarray:
    return share + SHARE_GAIN * (sample - share)


def _clip(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """`np.clip`, in a quarter of its time on small arrays."""
    return np.minimum(np.maximum(values, low), high)
