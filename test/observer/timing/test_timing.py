"""Clocks, gyros and arrays as users really have them."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf import Bearings, Config, InputError, Observer
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.observer import MAX_WAITING
from bearing_eqf.observer.timing.gyro import GyroHistory
from observer_scenes import NOISE, Scene, give, ns, without

YEAR_NS = 365 * 86400 * 10**9
AHEAD = sphere.E3[None]
ONE = np.array([0])


@pytest.fixture
def scene():
    return Scene(duration=3, count=3)


def camera(scene):
    return scene.flow() + scene.detections(every=1, delay=0.03)


def restamped(message, shift_ns):
    if isinstance(message, tuple):
        return message[0] + shift_ns, message[1]
    return dataclasses.replace(message, stamp_ns=message.stamp_ns + shift_ns)


def fed(messages, observer=None):
    observer = observer or Observer()
    for _, message in sorted(messages, key=lambda pair: pair[0]):
        give(observer, message)
    return observer


def test_gyro_history_integrates_between_its_samples(scene):
    history = GyroHistory()
    for _, (stamp_ns, rate) in scene.gyro():
        history.add(stamp_ns, tuple(rate))
    history.forget_before(ns(1))
    start, end = scene.attitude(np.array([1.003, 2.517]))
    turn = history.attitude(ns(1.003)).T @ history.attitude(ns(2.517))
    np.testing.assert_allclose(turn, start.T @ end, atol=5e-4)
    np.testing.assert_allclose(so3.exp(history.turn(ns(1.003), ns(2.517))), turn, atol=1e-12)


def test_gyro_integral_does_not_wrap_but_the_turn_does():
    history = GyroHistory()
    for step in range(101):
        history.add(ns(0.01 * step), (0.0, 0.0, 4.0))
    np.testing.assert_allclose(history.integral(ns(0), ns(1)), [0, 0, 4])
    np.testing.assert_allclose(history.turn(ns(0), ns(1)), [0, 0, 4 - 2 * np.pi])


@pytest.mark.parametrize(
    'shift_ns, kind',
    [
        (0, 'imu.order'),
        (-30_000_000, 'imu.order'),
        (-ns(1.5), 'imu.stamp'),
        (-60 * 10**9, 'imu.stamp'),
        (500_000_000, 'imu.stamp'),
        (5 * YEAR_NS, 'imu.stamp'),
    ],
    ids=['repeated', 'backward', 'zero', 'a minute back', 'half a second on', 'years on'],
)
def test_one_bad_gyro_stamp_costs_that_sample_only(scene, shift_ns, kind):
    messages = scene.gyro() + camera(scene)
    observer = fed([*messages, (ns(1.5), (ns(1.5) + shift_ns, (9, 9, 9)))])
    np.testing.assert_array_equal(
        observer.estimate().directions, fed(messages).estimate().directions
    )
    assert set(observer.health.problems) == {kind}
    assert observer.health.counts['imu dropped'] == 1


@pytest.mark.parametrize('has_gyro', [True, False])
@pytest.mark.parametrize('stamp_ns', [0, -5, ns(-60), ns(0) + 5 * YEAR_NS, 2**63])
def test_one_bad_detection_stamp_costs_that_message_only(scene, has_gyro, stamp_ns):
    messages = scene.gyro() * has_gyro + camera(scene)
    observer = fed([*messages, (ns(1.5), Bearings(stamp_ns, ONE, -AHEAD))])
    np.testing.assert_array_equal(
        observer.estimate().directions, fed(messages).estimate().directions
    )
    assert set(observer.health.problems) == {'measured.stamp'}


@pytest.mark.parametrize('has_gyro', [True, False])
@pytest.mark.parametrize('shift_ns', [0, 5 * YEAR_NS], ids=['looping bag', 'years forward'])
def test_a_clock_that_jumps_causes_one_reset(scene, has_gyro, shift_ns):
    messages = scene.gyro() * has_gyro + camera(scene)
    observer = fed(messages)
    first, epoch = observer.estimate(), observer.epoch
    fed([(at, restamped(message, shift_ns)) for at, message in messages], observer)
    again = observer.estimate()
    assert observer.epoch == epoch + 1
    assert {kind: p.count for kind, p in observer.health.problems.items()} == {'clock.jump': 1}
    assert again.stamp_ns == first.stamp_ns + shift_ns
    assert sphere.angle(again.directions, first.directions).max() < 0.5 * NOISE


@pytest.mark.parametrize('gap', [-1.6e9, -3.0, 3.0, 1000.0])
def test_a_camera_on_another_clock_is_reported_with_the_gap(scene, gap):
    shifted = [(at, restamped(message, round(gap * 1e9))) for at, message in camera(scene)]
    observer = fed(scene.gyro() + shifted)
    problem = observer.health.problems['clock.gap']
    assert float(problem.message.split(' are ')[1].split()[0]) == pytest.approx(abs(gap), abs=0.05)
    assert ('ahead of' if gap > 0 else 'behind') in problem.message and problem.error
    assert (len(observer.estimate().ids), len(observer._waiting), observer.epoch) == (0, 0, 1)


def test_messages_that_wait_for_the_gyro_are_bounded():
    observer = Observer()
    observer.add_gyro(ns(0), (0, 0, 0))
    for step in range(MAX_WAITING + 10):
        observer.add_detections(Bearings(ns(0.1) + step, ONE, AHEAD))
    assert len(observer._waiting) == MAX_WAITING
    assert observer.health.counts['measured dropped'] == 10


def test_detections_later_than_max_delay_are_reported(scene):
    messages = scene.gyro() + scene.detections(delay=0.5)
    observer = fed(messages, Observer(Config().updated({'observer.max_delay': 0.3})))
    assert 'observer.max_delay' in observer.health.problems['clock.gap'].message


@pytest.mark.parametrize('length', [0.05, 0.15])
def test_a_short_gap_in_the_gyro_is_bridged_and_reported(scene, length):
    log = scene.run(without(scene.gyro(), 1.5, 1.5 + length) + camera(scene))
    assert set(log.observer.health.problems) == {'imu.gap'}
    assert log.between(1.5, 2).outside < 0.1
    assert log.between(2).rms < NOISE


def test_a_steady_slow_gyro_is_no_gap(scene):
    log = scene.run(scene.gyro()[::4] + camera(scene))
    assert log.observer.health.problems == {}
    assert log.between(1).rms < 1.5 * NOISE


@pytest.mark.parametrize('start', [0, 0.8])
def test_the_camera_leads_while_the_gyro_is_away(scene, start):
    log = scene.run(without(scene.gyro(), start, 2) + camera(scene))
    away, back = log.between(1.4, 1.9), log.between(2)
    np.testing.assert_allclose(np.diff(away.times), 0.04)
    assert away.rms < NOISE
    assert back.outside < 0.1
    assert back.between(2.2).rms < NOISE
    assert log.observer.clock.gyro_leads and log.observer.epoch == 1


def test_a_gyro_whose_stamp_is_stuck_counts_as_absent(scene):
    stuck = [(at, (ns(0), rate)) for at, (_, rate) in scene.gyro()]
    log = scene.run(stuck + camera(scene))
    assert log.between(1).rms < NOISE
    assert set(log.observer.health.problems) == {'imu.order'}


@pytest.mark.parametrize('rate', [np.nan, np.inf, -1e6])
def test_an_impossible_rate_is_refused_and_changes_nothing(scene, rate):
    observer = fed(without(scene.gyro() + camera(scene), 1))
    before = observer.estimate()
    with pytest.raises(InputError, match='gyro reports') as caught:
        observer.add_gyro(ns(1), (0, rate, 0))
    assert caught.value.kind == 'imu.rate'
    np.testing.assert_array_equal(observer.estimate().directions, before.directions)
    assert observer.add_gyro(ns(1), (0, 0, 0))
