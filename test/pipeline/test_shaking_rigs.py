"""Vibration, stamps that jitter or drift, a gyro that breaks, a late detector and a shadow."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf import Frame
from bearing_eqf.sim.simulator import GyroSample
from flights import Flight

MS = 10**6
GENTLE = {'shake': 0.4, 'duration': 4}


@pytest.mark.parametrize(
    ('fault', 'limit'),
    [
        ({'vibration': 0.003, 'exposure': 0.001}, 0.35),
        ({'gyro_noise': 0.01}, 0.3),
    ],
    ids=['camera', 'gyro'],
)
def test_vibration_is_measured_and_not_amplified(fault, limit):
    flight = Flight(**GENTLE, **fault).play()
    errors, sigmas, _ = flight.between(1)
    assert flight.rms(1) < limit
    assert np.mean(errors < 2.45 * sigmas) > 0.85
    assert 'vibrates' in flight.problems['imu.vibration'].message


def test_a_tone_that_aliases_to_a_slow_one_is_not_amplified():
    flight = Flight(**GENTLE, vibration=0.003, exposure=0.001, vibration_hertz=56).play()
    assert flight.rms(1) < 0.35


def test_the_measured_noise_is_the_gyros_and_a_given_one_wins():
    learnt = Flight(**GENTLE, gyro_noise=0.01).play()
    told = Flight({'observer.gyro_noise': 0.0005}, **GENTLE, gyro_noise=0.01).play()
    assert learnt.pipeline.observer.gyro_noise == pytest.approx(0.01, rel=0.4)
    assert told.rms(1) > 1.5 * learnt.rms(1)
    assert 'Remove observer.gyro_noise' in told.problems['imu.vibration'].message
    assert told.pipeline.facts()['observer.gyro_noise'].startswith('0.0005, given')


@pytest.mark.parametrize('noise', [0.03, 0.1, 0.3])
def test_no_vibration_makes_the_gyro_worse_than_none(noise):
    shaken = Flight(**GENTLE, gyro_noise=noise).play()
    without = Flight({'imu.enabled': False}, **GENTLE, gyro_noise=noise)
    held = []
    without.play(on_truth=lambda truth: held.append(newest_error(without, truth)))
    assert shaken.rms(1) < np.sqrt(np.mean(np.square(held[200:])))


def newest_error(flight, truth):
    """In degrees, as a controller has it between two frames."""
    estimate = flight.pipeline.observer.estimate()
    if len(estimate.ids) < 4:
        return 0.0
    return np.degrees(np.linalg.norm(estimate.directions[0] - truth.everything.directions[0]))


def test_stamps_that_jitter_are_smoothed_and_named():
    flight = Flight(duration=4, stamp_jitter=0.004).play()
    assert flight.rms(2) < 0.12
    assert 'jitter by 2.' in flight.problems['image.jitter'].message
    assert (np.diff([row[0] for row in flight.rows]) >= 0).all()


@pytest.mark.parametrize(
    'is_kept',
    [
        lambda n: np.random.default_rng(n).random() < 0.7,
        lambda n: n % (2 if n < 180 else 3) == 0,
        lambda n: np.random.default_rng(n).random() < 0.3,
    ],
    ids=['dropped frames', 'a rate that changes', 'triggered'],
)
def test_uneven_stamps_that_are_true_are_left_alone(is_kept):
    flight = Flight(duration=3, frame_rate=120, width=320, height=240)
    number = {id(item): n for n, item in enumerate(i for i in flight.items if isinstance(i, Frame))}
    flight.items = [i for i in flight.items if id(i) not in number or is_kept(number[id(i)])]
    assert flight.play().rms(0.5) < 0.1
    assert not flight.problems


def test_an_offset_that_drifts_is_followed_and_named():
    flight = Flight(duration=7, stamp_drift=0.01).play()
    assert flight.pipeline.mounting.rig.offset == pytest.approx(-0.07, abs=0.003)
    assert 'drifts by -' in flight.problems['clock.drift'].message


def test_a_gyro_that_breaks_loses_its_weight_within_half_a_second_and_regains_it():
    flight, in_use = Flight(duration=9), {}
    flight.items = [
        GyroSample(item.stamp_ns, -item.rate)
        if isinstance(item, GyroSample) and 5 < flight.time(item.stamp_ns) < 6.5
        else item
        for item in flight.items
    ]
    observer = flight.pipeline.observer
    flight.play(on_truth=lambda t: in_use.update({flight.time(t.stamp_ns): observer.has_gyro}))
    unused = [time for time, is_used in in_use.items() if not is_used]
    assert 5 < unused[0] < 5.5 and 6.5 < unused[-1] < 8.5


@pytest.mark.parametrize('lag_ms', [0, 100])
def test_a_detector_that_stamps_late_is_corrected_and_one_that_does_not_is_left(lag_ms):
    flight = Flight({'detector.type': 'none'}, duration=5)
    rng = np.random.default_rng(0)

    def detect(truth):
        if truth.stamp_ns % (100 * MS) == 0 and flight.time(truth.stamp_ns) > 0.2:
            seen = flight.simulator.truth(truth.stamp_ns - 100 * MS)
            noisy = seen.directions + rng.normal(0, 0.002, (4, 3))
            stamp_ns = seen.stamp_ns + lag_ms * MS
            flight.pipeline.add_detections(
                dataclasses.replace(seen, stamp_ns=stamp_ns, directions=noisy)
            )

    assert flight.play(on_truth=detect).rms(4) < 0.25
    assert ('detections.lag' in flight.problems) == bool(lag_ms)


def test_a_marker_is_read_while_a_hard_shadow_creeps_across_it():
    flight = Flight(duration=3, shake=0.1)

    def shade(frame):
        corners = flight.simulator.camera.project(flight.simulator.truth(frame.stamp_ns).directions)
        edge = corners.mean(0)[0] + 30 * (flight.time(frame.stamp_ns) - 1.5)
        rows, columns = np.indices(frame.gray.shape)
        lit = columns - edge < 0.3 * (corners.mean(0)[1] - rows)
        return Frame(frame.stamp_ns, (frame.gray * np.where(lit, 1, 0.3)).astype(np.uint8))

    flight.play(shade)
    assert np.mean([len(seen.ids) == 4 for seen in flight.measured]) > 0.9
    assert flight.rms() < 0.2
