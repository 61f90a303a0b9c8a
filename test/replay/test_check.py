"""`bearing-eqf check` lists what a recording holds, and every problem with it."""

import re

import numpy as np
import pytest

from messy_rig import (
    MS,
    SECOND,
    SIMULATOR,
    check,
    merged,
    on,
    recorded,
    renamed,
    restamped,
    with_fields,
    with_rates,
    without,
)


def problems(outcome):
    assert outcome.err == ''
    return outcome.out.partition('\nProblems\n')[2].splitlines()


def test_a_clean_recording():
    outcome = check(recorded()).assert_silent()
    assert '/imu  sensor_msgs/msg/Imu  100 messages' in outcome.out
    assert 'used as imu: 100.0 Hz, longest step 10 ms, median delay 1.0 ms' in outcome.out
    assert 'used as image: 20.0 Hz, longest step 50 ms, median delay 25.0 ms' in outcome.out
    assert f'192x144, plumb_bob, fx {SIMULATOR.camera.fx:.1f}' in outcome.out
    rotation = re.search(r'rotation_to_camera: \[(.*)\], from /tf_static', outcome.out)[1]
    assert np.allclose(np.array(rotation.split(','), float), SIMULATOR.rotation_to_camera, 0, 1e-5)
    assert outcome.out.endswith('No problems found.\n')


@pytest.mark.parametrize(
    ('change', 'start', 'word'),
    [
        (lambda items: without(items, '/tf_static'), 'warning', 'imu.rotation_to_camera'),
        (lambda items: without(items, '/camera_info'), 'warning', '70° is assumed'),
        (lambda items: without(items, '/image'), 'error', 'no Image or CompressedImage'),
        (lambda items: without(items, '/imu'), 'warning', 'gyro is off'),
        (lambda items: without(items, '/image', range(5, 12)), 'warning', 'gap of 0.40 s'),
        (lambda items: with_fields(items, '/camera_info', k=np.zeros(9)), 'error', 'K is zero'),
        (lambda items: with_fields(items, '/image', encoding='32FC3'), 'error', '32FC3'),
        (lambda items: with_rates(items, np.degrees), 'error', 'deg/s'),
        (lambda items: with_rates(items, np.zeros_like), 'warning', 'Every gyro sample reads'),
        (lambda items: restamped(items, '/imu', lambda t: t + 9 * SECOND), 'error', '9.0'),
        (lambda items: restamped(items, '/imu', lambda t: t - 130 * MS), 'warning', '110 ms after'),
        (lambda items: renamed(items, '/image', '/image_rect'), 'warning', 'camera.rectified'),
    ],
)
def test_one_fault_is_one_line_and_only_errors_fail(change, start, word):
    outcome = check(change(recorded()))
    [line] = problems(outcome)
    assert line.startswith(f'  {start}: ')
    assert word in line
    assert outcome.code == (start == 'error')


def test_warnings_that_cost_all_output_fail_too():
    outcome = check(restamped(recorded(), '/image', lambda _: 0))
    [line] = problems(outcome)
    assert (outcome.code, line.endswith('(20 times)')) == (1, True)


def test_a_target_that_is_not_in_view_does_not():
    outcome = check(recorded(), 'detector.aruco.dictionary:=DICT_6X6_250')
    [line] = problems(outcome)
    assert (outcome.code, 'DICT_4X4_1000' in line) == (0, True)


def test_several_faults_are_all_listed_with_errors_first():
    items = with_fields(without(recorded(), '/tf_static'), '/image', {3}, data=np.zeros(1, 'u1'))
    outcome = check(with_rates(items, lambda rate: rate * np.nan, {5, 9}), 'imu.estimate:=none')
    lines = problems(outcome)
    assert len(lines) == 3
    assert 'error: The rotation' in lines[0]
    assert all(any(word in line for line in lines) for word in ('NaN', '(2 times)', 'has 1 bytes'))


def test_each_open_choice_is_listed_and_nothing_that_follows_from_it():
    items = recorded()
    for topic in ('/image', '/camera_info', '/imu'):
        other = renamed(on(items, topic), topic, '/b' + topic)
        items = merged(renamed(items, topic, '/a' + topic), other)
    outcome = check(items)
    assert [re.search(r'--topic (\w+)', line)[1] for line in problems(outcome)] == ['image', 'imu']
    assert outcome.code == 1
    check(items, '--topic', 'image=/b/image', '--topic', 'imu:=a/imu').assert_silent()


def test_a_broken_calibration_file_does_not_hide_the_topics(tmp_path):
    (tmp_path / 'lens.yaml').write_text('camera_matrix: [1, 2]')
    items = without(without(recorded(), '/camera_info'), '/tf_static')
    outcome = check(items, f'camera.calibration_file:={tmp_path}/lens.yaml')
    [line] = problems(outcome)
    assert 'camera_matrix has 2 values' in line
    assert (outcome.code, '100.0 Hz' in outcome.out) == (1, True)


def test_real_recordings_raise_no_false_alarm(data):
    [line] = problems(check(data / 'bags/imu_tools_phidgets_imu_upside_down.bag'))
    assert 'no Image or CompressedImage' in line
    outcome = check(data / 'euroc_mh01', 'detector.max_rate:=0.1')
    [line] = problems(outcome)
    assert (outcome.code, line.endswith('has a white margin.')) == (0, True)
