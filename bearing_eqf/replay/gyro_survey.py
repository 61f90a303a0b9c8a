"""A first pass over a recording, which reads the gyro and picks the segments worth tracking."""

import itertools
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bearing_eqf.formats.imu import read_imu
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings import Recording
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.initial_guess import REACH
from bearing_eqf.rig.solver.visual_rotation import MOTION

MAX_SAMPLES = 400_000
_SEGMENT_SECONDS, _MAX_SEGMENTS = 5.0, 8
_JUMP_NS = 2_000_000_000
_MAX_RATE = 1e6  # in any unit, even a converter's counts


@dataclass(frozen=True)
class GyroSurvey:
    """The longest part of the gyro's stream in which its clock does not jump."""

    log: GyroLog
    origin_ns: int  # the stamp at time 0 of `log`
    lead_ns: int  # how far stamps are ahead of arrival times
    stamps_ns: np.ndarray  # (N, 2): from and to, for each chosen segment
    arrivals_ns: np.ndarray  # (N, 2): the same in arrival time


def survey_gyro(recording: Recording, health: Health) -> GyroSurvey:
    """Read the gyro and choose the segments. Raises InputError if there are too few samples."""
    stamps, arrivals, rates = _read(recording, health)
    kept = _longest_monotonic_run(stamps)
    if len(kept) < len(stamps):
        health.report(
            'calibrate.stamps',
            f'{len(stamps) - len(kept)} of {len(stamps)} gyro samples are left out: their stamps '
            "repeat, go back or lie beyond a jump of the clock. Check the IMU driver's stamps.",
        )
    stamps, arrivals, rates = stamps[kept], arrivals[kept], rates[kept]
    if len(stamps) < 20:
        raise InputError(
            f'Only {len(stamps)} gyro samples have usable rates and rising stamps. {MOTION}',
            'calibrate.too_short',
        )
    log = GyroLog((stamps - stamps[0]) * 1e-9, rates)
    ends = np.searchsorted(log.times, _most_informative_segments(log)).clip(0, len(stamps) - 1)
    margin_ns = np.array([-1, 1]) * round(REACH * 1e9)
    lead_ns = int(np.median(stamps - arrivals))
    return GyroSurvey(
        log, int(stamps[0]), lead_ns, stamps[ends] + margin_ns, arrivals[ends] + margin_ns
    )


def _read(recording: Recording, health: Health) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    stamps, arrivals, rates = array('q'), array('q'), array('d')
    entries = recording.entries(['imu'])
    refusals: Counter[tuple[str, str]] = Counter()
    for entry in itertools.islice(entries, MAX_SAMPLES):
        try:
            stamp_ns, rate = read_imu(entry.message)
            if max(map(abs, rate)) > _MAX_RATE:
                raise InputError(
                    'The gyro gives rates beyond any range; those samples are dropped. '
                    'Check its driver.',
                    'imu.rate',
                )
        except InputError as error:
            refusals[error.kind, str(error)] += 1
            continue
        stamps.append(stamp_ns)
        arrivals.append(entry.arrival_ns)
        rates.extend(rate)
    for kind, reason in refusals.elements():
        if not stamps:
            raise InputError(reason, kind)
        health.report(kind, reason)
    if next(entries, None):
        health.report(
            'calibrate.long',
            f'Only the first {MAX_SAMPLES} gyro samples are searched for motion. '
            'To use a later part, cut the recording.',
        )
    return np.array(stamps, np.int64), np.array(arrivals, np.int64), np.reshape(rates, (-1, 3))


def _longest_monotonic_run(stamps: np.ndarray) -> np.ndarray:
    """Return the indices of the longest run of increasing stamps, without isolated outliers."""
    if len(stamps) < 5:
        return np.arange(0)
    nearby = np.median(sliding_window_view(np.pad(stamps, 2, 'reflect'), 5), axis=1)
    inliers = np.flatnonzero(np.abs(stamps - nearby) < _JUMP_NS)
    steps = np.diff(stamps[inliers])
    # A step forwards may be a mere gap, which the log knows how to avoid.
    jumps = np.flatnonzero((steps < -_JUMP_NS // 4) | (steps > 5 * _JUMP_NS)) + 1
    run = max(np.split(inliers, jumps), key=len)
    return run[np.unique(stamps[run], return_index=True)[1]]


def _most_informative_segments(log: GyroLog) -> np.ndarray:
    """Return the start and end times (N, 2) of the segments that best excite all three axes."""
    count = max(round(log.times[-1] / _SEGMENT_SECONDS), 1)
    edges = np.linspace(0, log.times[-1], count + 1)
    times = np.linspace(edges[:-1], edges[1:], 51, axis=1)
    start, end = times[:, :-1], times[:, 1:]
    rates = log.mean_rates(start, end)
    rates = (rates - np.median(rates, axis=1, keepdims=True)) * log.covers(start, end)[..., None]
    # The information that rates w give about the rotation is proportional to Σ |w|² I − w wᵀ.
    # Segments are chosen greedily to maximise its determinant (a D-optimal design).
    outer = rates.swapaxes(1, 2) @ rates
    information = np.trace(outer, axis1=1, axis2=2)[:, None, None] * np.eye(3) - outer
    chosen: list[int] = []
    for _ in range(min(_MAX_SEGMENTS, count)):
        gain = np.linalg.det(information[chosen].sum(0) + information)
        gain[chosen] = -np.inf
        chosen.append(int(gain.argmax()))
    return np.column_stack([edges[:-1], edges[1:]])[sorted(chosen)]
