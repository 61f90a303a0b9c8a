"""`calibrate`, from a recording to a parameter file."""

import dataclasses
import functools
import re

import numpy as np
import pytest
import yaml

from bearing_eqf.config import Config
from bearing_eqf.config.files import parse_parameter_file
from bearing_eqf.formats.calibration import read_calibration
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings import messages, open_recording
from bearing_eqf.recordings.bag_writer import BagWriter
from bearing_eqf.replay.calibrate import calibrate
from bearing_eqf.replay.gyro_survey import survey_gyro
from bearing_eqf.replay.simulation import write_simulation
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator
from rig_scenes import BIAS, CAMERA, MOUNTING, Walk, degrees_between, waves

START_NS = 1_700_000_000 * 10**9
WALK = Walk()


@functools.cache
def picture(index):
    return WALK.frame(index / 20).gray


def images(seconds, pixels=picture):
    for index in range(round(20 * seconds)):
        stamp_ns = START_NS + index * 50_000_000
        yield stamp_ns + 30_000_000, 'image', messages.image_message(stamp_ns, pixels(index), 'c')


def gyro(times, rates, offset_ns=0):
    for time, rate in zip(times, rates, strict=True):
        arrival_ns = START_NS + round(time * 1e9)
        yield arrival_ns, 'imu', messages.imu_message(arrival_ns + offset_ns, rate, 'imu')


def walking_gyro(seconds, offset_ns=0, gain=1):
    times = np.arange(0, seconds, 0.01)
    return list(gyro(times, gain * WALK.raw_rates(times), offset_ns))


INFO = [(START_NS + 10**9, 'camera_info', messages.camera_info_message(START_NS, CAMERA, 'c'))]


def bag(folder, entries):
    with BagWriter(folder / 'bag') as writer:
        for arrival_ns, topic, message in sorted(entries, key=lambda entry: entry[0]):
            writer.write(topic, message, arrival_ns)
    return folder / 'bag'


def calibrated(path, health=None):
    health = health or Health()
    with open_recording(path, health) as recording:
        text = calibrate(recording, Config(), health)
    values = yaml.safe_load(text)['/**']['ros__parameters']['imu']
    assert all(type(x) is float for v in values.values() for x in (v if type(v) is list else [v]))
    return Config().updated({f'imu.{name}': value for name, value in values.items()}).imu, text


def test_without_camera_info_the_field_of_view_is_measured_too(tmp_path):
    slow = Walk(position=waves(2, 0.1))  # brisk travel before near walls would bias it
    frames = images(8, lambda index: slow.frame(index / 20).gray)
    text = calibrated(bag(tmp_path, [*frames, *walking_gyro(8)]))[1]
    degrees = parse_parameter_file(text, 'the result')['camera.field_of_view']
    focal = CAMERA.from_field_of_view(CAMERA.width, CAMERA.height, degrees).fx
    assert focal == pytest.approx(CAMERA.fx, rel=0.05)


def test_a_bag_with_two_clocks_degrees_and_bad_messages(tmp_path):
    offset_ns = -1_699_999_000_123_000_000  # an IMU that counts from its boot
    frames, rates = list(images(6)), walking_gyro(6, offset_ns, np.degrees(1))
    frames[30][2].data = frames[30][2].data[:100]
    frames[60][2].header = messages.header(0, 'c')
    rates[100][2].angular_velocity.x = np.nan
    rates[200][2].header = messages.header(0, 'imu')
    rates[301][2].header = rates[300][2].header
    rates[350][2].angular_velocity.y = 1e300
    del rates[400:430]
    health = Health()

    imu, text = calibrated(bag(tmp_path, frames + rates + INFO), health)

    rotation = so3.from_quaternion_xyzw(imu.rotation_to_camera)
    stated = float(re.search(r'\+/- (\S+) deg\n', text)[1])
    assert degrees_between(rotation, MOUNTING) < stated < 1.5
    assert imu.time_offset == pytest.approx(offset_ns * 1e-9, abs=0.001)
    assert imu.gyro_scale == pytest.approx(np.radians(1), rel=0.01)
    assert imu.gyro_bias == pytest.approx(BIAS, abs=0.005)
    assert 'gives deg/s' in text
    assert 'two clocks' in text
    assert health.problems['imu.rate'].count == 2
    assert {'image.short_buffer', 'calibrate.image_stamps', 'calibrate.stamps'} < {*health.problems}


def blank(_):
    return np.full((120, 188), 100, np.uint8)


@pytest.mark.parametrize(
    ('entries', 'kind'),
    [
        (lambda: [*images(1), *INFO], 'calibrate.missing'),
        (lambda: [*walking_gyro(1), *INFO], 'calibrate.missing'),
        (lambda: [*images(1), *walking_gyro(1)], 'calibrate.too_short'),
        (lambda: [*images(1), *walking_gyro(1), *INFO], 'calibrate.too_short'),
        (lambda: [*images(1), *walking_gyro(0.03), *INFO], 'calibrate.too_short'),
        (lambda: [*images(1), *walking_gyro(1, gain=np.nan), *INFO], 'imu.rate'),
        (lambda: [*images(1), *walking_gyro(3)[200:], *INFO], 'calibrate.no_overlap'),
        (lambda: [*images(5, blank), *walking_gyro(5), *INFO], 'calibrate.no_texture'),
    ],
)
def test_refusals(tmp_path, entries, kind):
    with pytest.raises(InputError) as refusal:
        calibrated(bag(tmp_path, entries()))
    assert refusal.value.kind == kind


def test_of_a_long_recording_a_few_segments_with_turns_about_all_axes_are_used(tmp_path):
    times = np.arange(0, 200, 0.05)
    rates = np.zeros((len(times), 3))
    rates[: 100 * 20, 0] = 2 * np.sin(3 * times[: 100 * 20])
    rates[170 * 20 : 175 * 20] = WALK.raw_rates(times[:100])
    with open_recording(bag(tmp_path, gyro(times, rates)), Health()) as recording:
        spans = (survey_gyro(recording, Health()).arrivals_ns - START_NS) * 1e-9
    assert np.diff(spans).sum() < 50
    assert any(start < 172 < end for start, end in spans)


def test_after_a_jump_of_the_clock_the_longer_part_is_used(tmp_path):
    entries = walking_gyro(1) + walking_gyro(4, offset_ns=-(10**10))[100:]
    with open_recording(bag(tmp_path, entries), Health()) as recording:
        survey = survey_gyro(recording, Health())
    assert survey.lead_ns == -(10**10)
    assert survey.log.times[-1] == pytest.approx(3, abs=0.05)


def test_euroc_with_turned_axes_and_shifted_stamps(data, tmp_path):
    original, turn = data / 'euroc_mh01' / 'mav0', so3.exp([2.0, -1.1, 0.7])
    (tmp_path / 'cam0').symlink_to(original / 'cam0')
    (tmp_path / 'imu0').mkdir()
    header, *rows = (original / 'imu0' / 'data.csv').read_text().splitlines()
    lines = [header]
    for stamp, *cells in (row.split(',') for row in rows):
        rate = turn @ np.array(cells[:3], float)
        lines.append(','.join(map(str, [int(stamp) - 150_000_000, *rate, *cells[3:]])))
    (tmp_path / 'imu0' / 'data.csv').write_text('\n'.join(lines))

    imu, _ = calibrated(tmp_path)

    published = read_calibration(original / 'cam0' / 'sensor.yaml').rotation_to_camera
    rotation = so3.from_quaternion_xyzw(imu.rotation_to_camera)
    assert degrees_between(rotation, published @ turn.T) < 0.5
    assert imu.time_offset == pytest.approx(-0.15, abs=0.001)


@pytest.mark.parametrize('readout', [0, 0.03])
def test_a_rolling_shutter_is_measured_and_a_global_one_left_alone(tmp_path, readout):
    scenario = Scenario(duration=4.5, width=376, height=240, readout_time=readout)
    write_simulation(Simulator(scenario), tmp_path)
    with open_recording(tmp_path / 'bag', Health()) as recording:
        text = calibrate(recording, Config(), Health())
    found = parse_parameter_file(text, 'rig.yaml').get('camera.readout_time')
    assert found == (pytest.approx(readout, abs=0.002) if readout else None)
    assert ('shutter is global' in text) == (not readout)


def test_a_wrong_focal_length_is_named(tmp_path):
    lens = dataclasses.replace(CAMERA, fx=0.8 * CAMERA.fx, fy=0.8 * CAMERA.fy)
    info = START_NS, 'camera_info', messages.camera_info_message(START_NS, lens, 'c')
    health = Health()
    imu, _ = calibrated(bag(tmp_path, [*images(5), *walking_gyro(5), info]), health)
    assert 'were 1.2' in health.problems['camera.focal'].message
    assert imu.gyro_scale == pytest.approx(1, abs=0.02)
