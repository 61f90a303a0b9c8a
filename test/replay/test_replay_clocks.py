"""Stamps, gyros and mountings as users have them: the clean bearings, or one message."""

import re

import numpy as np
import pytest

from bearing_eqf.geometry import so3
from bearing_eqf.recordings import messages
from messy_rig import (
    CAMERA,
    IMU,
    MS,
    ROTATION,
    SECOND,
    SIMULATOR,
    START_NS,
    calibrate,
    clean,
    merged,
    on,
    recorded,
    renamed,
    replay,
    restamped,
    with_fields,
    with_frame,
    with_rates,
    without,
)

CLOSE = 0.2  # degrees; the clean recording gives a third of that
YEARS = 10**8 * SECOND


def shifted(items, seconds):
    return restamped(items, '/imu', lambda stamp: stamp + round(seconds * SECOND))


@pytest.mark.parametrize('duration', [1, 6])
def test_a_clean_recording_gives_true_bearings_without_a_word(duration):
    outcome = replay(recorded(duration)).assert_silent()
    stamps, ids, directions = outcome.rows
    assert outcome.error() < CLOSE
    assert set(ids.tolist()) == {28, 29, 30, 31}
    assert set(np.diff(stamps[ids == 28]).tolist()) == {10 * MS}
    assert np.allclose(np.linalg.norm(directions, axis=1), 1)


def test_the_rotation_is_never_taken_as_identity():
    items = without(recorded(), '/tf_static')
    assert replay(items).assert_says('not known yet', 'Rock the camera').error() < CLOSE
    outcome = replay(items, 'imu.estimate:=none')
    outcome.assert_says(IMU, CAMERA, 'imu.rotation_to_camera', 'calibrate', code=2)
    assert not outcome.folder.exists()


def test_nor_for_two_frames_without_names():
    items = recorded()
    for topic in ('/imu', '/image', '/camera_info'):
        items = with_frame(items, topic, '')
    replay(items, 'imu.estimate:=none').assert_says('not known', f'it has {CAMERA}, {IMU}', code=2)


@pytest.mark.parametrize('frame', [CAMERA, '/' + CAMERA])
def test_nor_silently_for_one_frame(frame):
    assumed, dropped = replay(with_frame(recorded(), '/imu', frame)).said
    assert 'both name' in assumed and 'rotation_to_camera' in assumed
    assert 'does not predict' in dropped and 'the shared frame' in dropped


def test_the_parameter_wins_over_tf_static():
    wrong = messages.static_transform_message(CAMERA, IMU, (0, 0, 0, 1))
    items = [(START_NS, '/tf_static', wrong), *without(recorded(), '/tf_static')]
    assert replay(items, ROTATION).assert_silent().error() < CLOSE


def test_tf_static_may_come_last_and_in_parts():
    camera_to_base = so3.exp([-1.2, 1.2, -1.2])
    imu_to_base = camera_to_base @ so3.from_quaternion_xyzw(SIMULATOR.rotation_to_camera)
    parts = [
        messages.static_transform_message('base_link', frame, so3.to_quaternion_xyzw(rotation))
        for frame, rotation in ((CAMERA, camera_to_base), (IMU, imu_to_base))
    ]
    late = [(START_NS + 2 * SECOND, '/tf_static', part) for part in parts]
    assert replay(without(recorded(), '/tf_static') + late).assert_silent().error() < CLOSE


@pytest.mark.parametrize('offset', [0.15, -0.15, 2.5, -1_600_000_000])
def test_a_declared_time_offset_changes_no_byte(offset):
    outcome = replay(shifted(recorded(), offset), f'imu.time_offset:={offset}')
    assert outcome.assert_silent().table == clean()


@pytest.mark.parametrize(('offset', 'delay'), [(0.15, '-149 ms'), (-0.15, '130 ms after')])
def test_an_undeclared_offset_shows_in_the_delays(offset, delay):
    replay(shifted(recorded(), offset)).assert_says(delay, 'imu.time_offset')


def test_an_unknown_rig_is_measured_and_its_file_serves_the_next_run():
    items = shifted(without(recorded(6), '/tf_static'), -0.04)
    outcome = replay(items).assert_says('Measured', 'rotation_to_camera', 'time_offset as')
    offset = float(outcome.err.partition('time_offset as ')[2].split()[0])
    assert offset == pytest.approx(-0.04, abs=0.001)
    assert outcome.error() < CLOSE
    again = replay(items, '--params', outcome.folder / 'estimated_rig.yaml')
    assert again.assert_silent().error() < CLOSE
    assert set(np.diff(again.rows[0][::4]).tolist()) == {10 * MS}


def test_an_offset_that_was_given_stays_and_is_checked():
    outcome = replay(shifted(recorded(6), 0.04), 'imu.time_offset:=0')
    outcome.assert_says('disagrees', 'imu.time_offset measures 0.0')


def test_late_images_on_the_right_clock_are_no_offset():
    items = merged([(at + 120 * MS * (topic == '/image'), topic, m) for at, topic, m in recorded()])
    assert replay(items).assert_silent().error(since=0.5) < 1


def test_nor_is_the_clock_of_the_recorder():
    for skew in (-3 * SECOND, 3 * SECOND):
        items = [(arrival + skew, topic, message) for arrival, topic, message in recorded()]
        assert replay(items).assert_silent().table == clean()


@pytest.mark.parametrize(('offset', 'side'), [(1000, 'behind'), (-1.6e9, 'ahead')])
def test_two_clocks_are_reported_with_their_gap(offset, side):
    outcome = replay(shifted(recorded(), offset)).assert_says(side, 'imu.time_offset', code=1)
    assert abs(float(re.search(r'([\d.]+) s', outcome.err)[1]) - abs(offset)) < 0.1


@pytest.mark.parametrize('offset', [-3e9, 3e9])
def test_an_offset_that_leaves_the_range_of_stamps(offset):
    replay(recorded(), f'imu.time_offset:={offset}').assert_says('error', 'Correct imu.time_offset')


@pytest.mark.parametrize('topic', ['/imu', '/image'])
def test_repeated_stamps_change_no_byte(topic):
    outcome = replay(merged(recorded(), on(recorded(), topic)))
    assert outcome.assert_says(topic[1:], 'repeat', 'second publisher').table == clean()


@pytest.mark.parametrize('topic', ['/imu', '/image'])
@pytest.mark.parametrize('wrong', [lambda _: 0, lambda t: t - 120 * MS, lambda t: t + YEARS])
def test_one_wrong_stamp_costs_one_message(topic, wrong):
    outcome = replay(restamped(recorded(), topic, wrong, {12}))
    assert outcome.code == 0
    assert len(outcome.said) <= 1
    assert f'Messages dropped: 1 on {topic[1:]}.' in outcome.err
    assert outcome.error() < CLOSE


def test_images_without_stamps():
    outcome = replay(restamped(recorded(), '/image', lambda _: 0))
    outcome.assert_says('image', 'header.stamp', code=1)


def test_a_bag_that_loops_resets_once_and_goes_on():
    again = [(arrival + 1030 * MS, topic, message) for arrival, topic, message in recorded()]
    outcome = replay([*recorded(), *again]).assert_says('afresh', 'loops')
    assert len(outcome.rows[0]) > 1.9 * clean().count(b'\n')
    assert outcome.error() < CLOSE


def test_a_clock_that_steps_years_forward_resets_once_and_goes_on():
    def step(time):
        return time + YEARS * (time >= START_NS + 500 * MS)

    items = restamped(restamped(recorded(), '/imu', step), '/image', step)
    outcome = replay([(step(at), topic, m) for at, topic, m in items]).assert_says('afresh')
    assert outcome.error(-YEARS, since=0.75) < CLOSE


def test_a_gap_in_the_gyro():
    outcome = replay(without(recorded(), '/imu', range(30, 45))).assert_says('gyro', 'gap')
    assert outcome.error(since=0.7) < CLOSE


def test_a_gap_in_the_images():
    outcome = replay(without(recorded(), '/image', range(6, 12))).assert_says('/image', '0.35 s')
    assert outcome.error(since=0.8) < CLOSE


def test_a_camera_that_stops():
    replay(without(recorded(2), '/image', range(10, 99))).assert_says('/image ends 1.5')


def test_a_gyro_that_stops():
    outcome = replay(without(recorded(), '/imu', range(30, 999))).assert_says('gyro', 'frame rate')
    assert outcome.error(since=0.7) < CLOSE


def test_a_recording_without_a_gyro_says_so():
    outcome = replay(without(recorded(), '/imu')).assert_says('gyro is off', 'frame rate')
    assert outcome.error() < CLOSE
    assert replay(recorded(), 'imu.enabled:=false').table == outcome.table


@pytest.mark.parametrize(('value', 'word'), [(np.nan, 'NaN'), (np.inf, 'NaN'), (300, 'leaps')])
def test_one_bad_rate_costs_one_sample(value, word):
    outcome = replay(with_rates(recorded(), lambda rate: rate + value, {40})).assert_says(word)
    expected = replay(without(recorded(), '/imu', {40}))
    assert outcome.table == expected.table


@pytest.mark.parametrize(
    ('change', 'word'),
    [
        (lambda items: with_rates(items, lambda rate: rate * np.nan), 'NaN'),
        (lambda items: restamped(items, '/imu', lambda _: 0), 'header.stamp'),
        (
            lambda items: with_fields(items, '/imu', angular_velocity_covariance=-np.ones(9)),
            'imu/data_raw',
        ),
    ],
)
def test_a_useless_gyro_gets_one_message_and_the_images_carry_on(change, word):
    assert replay(change(recorded())).assert_says(word).error(since=0.6) < CLOSE


def test_a_gyro_in_degrees_gets_one_message_whose_remedy_works():
    replay(with_rates(recorded(6), np.degrees)).assert_says('error', 'deg/s', '0.0174533')
    outcome = replay(with_rates(recorded(), np.degrees), 'imu.gyro_scale:=0.0174533')
    assert outcome.assert_silent().error() < CLOSE


def test_wrong_axes_get_one_message_whose_remedy_works(tmp_path):
    items = with_rates(recorded(6), lambda rate: rate[[1, 2, 0]])
    replay(items).assert_says('error', 'rotation_to_camera measures', 'imu.estimate')

    items = shifted(with_rates(items, np.degrees), -0.15)
    (tmp_path / 'rig.yaml').write_text(calibrate(items).assert_silent().out)
    assert replay(items, '--params', tmp_path / 'rig.yaml').assert_silent().error() < CLOSE


@pytest.mark.parametrize(
    ('change', 'word'),
    [
        (list, 'too short'),
        (lambda items: without(items, '/imu'), 'no gyro'),
        (lambda items: with_fields(items, '/image', encoding='yuv444'), 'yuv444'),
        (lambda items: with_rates(items, lambda rate: rate * np.nan), 'NaN'),
    ],
)
def test_calibrate_refuses_with_one_message_and_prints_no_file(change, word):
    assert calibrate(change(recorded())).assert_says(word, code=2).out == ''


def test_two_gyros_must_be_chosen_from():
    fused = [(at, '/imu/data', m) for at, _, m in on(recorded(), '/imu')]
    items = merged(renamed(recorded(), '/imu', '/imu/data_raw'), fused)
    replay(items).assert_says('/imu/data ', '/imu/data_raw', '--topic imu=', code=2)
    assert replay(items, '--topic', 'imu=/imu/data_raw').assert_silent().table == clean()
