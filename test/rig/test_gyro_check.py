"""The live check speaks for a wrong gyro, and never for a right one."""

import functools
import itertools

import cv2
import numpy as np
import pytest

from bearing_eqf.camera.frame import Frame
from bearing_eqf.formats.calibration import read_calibration
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health
from bearing_eqf.rig import gyro_check
from bearing_eqf.rig.gyro import GyroLog
from bearing_eqf.rig.gyro_check import GyroCheck
from rig_scenes import BIAS, CAMERA, STILL, WALL, Walk, waves

ROOM, SPIN = Walk(), Walk(position=STILL)
TIMES = np.arange(8 * 30) / 30


@functools.cache
def film(walk, count=8 * 30):
    return [walk.frame(index / 30) for index in range(count)]


def turns_of(walk, times=TIMES):
    return walk.turn(times[:-1], times[1:]) + BIAS / 30


def reports(frames, turns, camera=CAMERA):
    """(seconds, message) for each report."""
    heard = []
    check = GyroCheck(Health(lambda problem: heard.append((now, problem))))
    for (previous, frame), turn in zip(itertools.pairwise(frames), turns, strict=True):
        now = (frame.stamp_ns - frames[0].stamp_ns) * 1e-9
        check.update(previous, frame, camera, turn)
    assert all(problem.kind == 'imu.disagrees' and problem.error for _, problem in heard)
    return [(time, problem.message) for time, problem in heard]


@pytest.mark.parametrize(
    ('turns', 'remedy'),
    [
        pytest.param(np.degrees(turns_of(ROOM)), 'gyro_scale to 0.0174533', id='deg/s'),
        pytest.param(-turns_of(ROOM), 'calibrate', id='sign'),
        pytest.param(turns_of(ROOM)[:, [1, 2, 0]], 'calibrate', id='axes'),
        pytest.param(turns_of(ROOM) @ so3.exp([0, 0, np.pi / 2]), 'calibrate', id='quarter turn'),
        pytest.param(turns_of(ROOM, TIMES - 0.15), 'calibrate', id='clock'),
        pytest.param(turns_of(Walk(waves(7, 0.5))), 'calibrate', id='another gyro'),
    ],
)
def test_a_wrong_gyro_is_named_soon_and_again_every_second(turns, remedy):
    times, texts = zip(*reports(film(ROOM), turns), strict=True)
    assert times[0] < 6
    assert np.diff([*times, TIMES[-1]]).max() < 1
    assert all(remedy in text and ('deg/s' in text) == ('scale' in remedy) for text in texts)


def test_a_gyro_scaled_down_by_mistake_is_named():
    times = np.arange(30 * 30) / 30
    heard = reports(film(SPIN, len(times)), np.radians(turns_of(SPIN, times)))
    assert 'too small' in heard[-1][1]


def test_a_dead_gyro_is_named_unless_the_camera_only_travels():
    count = 30 * 30
    assert 'never change' in reports(film(SPIN, count), np.zeros((count - 1, 3)))[0][1]
    assert not reports(film(Walk(STILL), count), np.zeros((count - 1, 3)))


def test_it_falls_silent_when_they_agree_again():
    times = np.arange(30 * 30) / 30
    turns = turns_of(SPIN, times)
    turns[: 5 * 30] *= -1
    assert 5 < reports(film(SPIN, len(times)), turns)[-1][0] < 13


def test_reset_forgets_the_fault():
    health = Health()
    check, steps = GyroCheck(health), list(itertools.pairwise(film(ROOM)))
    for index, (frames, turn) in enumerate(zip(steps[:200], -turns_of(ROOM), strict=False)):
        if index == 150:
            check.reset()
            del health.problems['imu.disagrees']
        check.update(*frames, CAMERA, turn)
    assert not health.problems


def test_it_looks_seldom_once_they_agree(monkeypatch):
    starts, tracker = [], gyro_check.PairTracker

    def counted(frame, *settings):
        starts.append(frame.stamp_ns * 1e-9)
        return tracker(frame, *settings)

    monkeypatch.setattr(gyro_check, 'PairTracker', counted)
    times = np.arange(30 * 30) / 30
    assert not reports(film(SPIN, len(times)), turns_of(SPIN, times))
    assert 5 < sum(start > 10 for start in starts) < 16


@pytest.mark.parametrize(
    'walk',
    [
        pytest.param(Walk(position=waves(9, 2.0, 0.5, 1.5)), id='fast travel'),
        pytest.param(Walk(position=STILL, pivot=2, walls=WALL), id='orbit'),
        pytest.param(Walk(position=STILL, pivot=4, walls=WALL), id='image moves against the pan'),
        pytest.param(Walk(STILL, STILL), id='still'),
    ],
)
def test_a_right_gyro_is_never_blamed_even_with_a_large_bias(walk):
    assert not reports(film(walk), turns_of(walk) + 0.25 / 30)


def covered(frame, other, share=0.6):
    return np.where(np.arange(CAMERA.width) < share * CAMERA.width, other.gray, frame.gray)


@pytest.mark.parametrize(
    'spoil',
    [
        pytest.param(covered, id='large moving target'),
        pytest.param(functools.partial(covered, share=0.75), id='larger moving target'),
        pytest.param(lambda frame, _: np.full_like(frame.gray, 99), id='blank'),
        pytest.param(lambda frame, _: cv2.blur(frame.gray, (15, 5)), id='blurred'),
        pytest.param(lambda *_: film(ROOM)[0].gray // 2, id='dirt on the lens'),
    ],
)
def test_nor_for_images_that_hide_the_motion(spoil):
    others = film(Walk(waves(7, 0.5)))
    frames = [Frame(a.stamp_ns, spoil(a, b)) for a, b in zip(film(ROOM), others, strict=True)]
    assert not reports(frames, turns_of(ROOM))


@pytest.mark.parametrize('camera', [SPIN, Walk(STILL), Walk(waves(1, 0.2, 0.1, 0.5))])
def test_nor_for_a_swaying_target_that_fills_the_view(camera):
    sway = waves(21, 0.3, 0.1, 0.5)
    relative = Walk(lambda time: camera.attitude(time) + sway(time), STILL)
    assert not reports(film(relative), turns_of(camera))


def test_bad_turns_stamps_and_sizes_cost_only_their_samples():
    frames, turns = list(film(ROOM)), -turns_of(ROOM)
    turns[[5, 40]], turns[20] = np.nan, np.inf
    frames[11] = frames[10]
    frames[30] = Frame(-(10**15), frames[30].gray)
    frames[50:54] = [Frame(frame.stamp_ns, frame.gray[:60]) for frame in frames[50:54]]
    assert 'calibrate' in reports(frames, turns)[-1][1]


def test_euroc(data):
    folder = data / 'euroc_mh01' / 'mav0'
    calibration = read_calibration(folder / 'cam0' / 'sensor.yaml')
    paths = sorted((folder / 'cam0' / 'data').iterdir())
    frames = [Frame(int(path.stem), cv2.imread(str(path), 0)) for path in paths]
    table = np.loadtxt(folder / 'imu0' / 'data.csv', delimiter=',')
    log = GyroLog((table[:, 0] - table[0, 0]) * 1e-9, table[:, 1:4])
    times = (np.array([frame.stamp_ns for frame in frames]) - table[0, 0]) * 1e-9
    raw = np.diff(log.integral(times), axis=0)
    right = raw @ calibration.rotation_to_camera.T

    assert not reports(frames, right, calibration.camera)
    for turns, remedy in ((raw, 'calibrate'), (np.degrees(right), 'deg/s')):
        time, text = reports(frames, turns, calibration.camera)[0]
        assert time < 6
        assert remedy in text
