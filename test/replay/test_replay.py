"""What `bearing-eqf replay` writes, from each kind of recording, and what it leaves alone."""

import csv
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from bearing_eqf.cli import main
from bearing_eqf.formats import clouds
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.pipeline.intake import Intake
from messy_rig import (
    CAMERA,
    MS,
    ROTATION,
    SECOND,
    SIMULATOR,
    START_NS,
    clean,
    command,
    on,
    pixels_of,
    recorded,
    replay,
    with_fields,
)
from recording_files import write_any, write_ros2

CLOSE = 0.2  # degrees
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope='module')
def bag(tmp_path_factory):
    return write_ros2(tmp_path_factory.mktemp('input') / 'flight', recorded()).parent


def files(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob('*') if p.is_file()}


def topics_of(folder):
    topics = {}
    with AnyReader([folder]) as reader:
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            topics.setdefault((connection.topic, connection.msgtype), []).append(message)
    return topics


def at_message(monkeypatch, number, action):
    """Have something happen when the replay comes to this gyro sample."""
    take = Intake.take

    def taking(intake, role, message):
        if role == 'imu' and intake.health.counts['imu'] == number:
            action()
        take(intake, role, message)

    monkeypatch.setattr(Intake, 'take', taking)


def test_every_file_has_the_same_bytes_in_another_process(bag, tmp_path):
    first = replay(bag, '--video').assert_silent()
    done = subprocess.run(
        [sys.executable, '-m', 'bearing_eqf', 'replay', bag, '--output', tmp_path, '--video'],
        capture_output=True,
        cwd=ROOT,
        env=os.environ | {'PYTHONHASHSEED': '5', 'TZ': 'Asia/Tokyo', 'OPENCV_FOR_THREADS_NUM': '4'},
    )
    assert (done.returncode, done.stderr) == (0, b'')
    assert files(tmp_path) == files(first.folder)
    assert {path.name for path in tmp_path.iterdir()} == {
        'bearings.csv',
        'bearings',
        'report.html',
        'overlay.mp4',
    }
    assert first.table == clean()
    assert cv2.VideoCapture(str(tmp_path / 'overlay.mp4')).get(cv2.CAP_PROP_FRAME_COUNT) == 20


def test_the_bag_and_the_table_agree(bag):
    outcome = replay(bag)
    rows = list(csv.DictReader(outcome.table.decode().splitlines()))
    assert list(rows[0])[:5] == ['stamp_ns', 'id', 'x', 'y', 'z']
    assert outcome.out == f'{len(rows)} rows in {outcome.folder / "bearings.csv"}\n'
    topics, cloud = topics_of(outcome.folder / 'bearings'), 'sensor_msgs/msg/PointCloud2'
    centroids = topics['/bearing', 'geometry_msgs/msg/Vector3Stamped']
    assert len(topics) == 4
    assert {message.header.frame_id for part in topics.values() for message in part} == {CAMERA}
    assert len(topics['/bearings/measured', cloud]) == 20
    assert len(clouds.read_flow(topics['/bearings/flow', cloud][-1]).ids) == 4

    estimates = [clouds.read_estimate(message) for message in topics['/bearings/filtered', cloud]]
    names = ('x', 'y', 'z', 'vx', 'vy', 'vz', 'sigma', 'age')
    written = [np.column_stack([e.directions, e.velocity, e.sigma, e.age]) for e in estimates]
    table = [[float(row[name]) for name in names] for row in rows]
    assert np.allclose(np.concatenate(written), table, atol=1e-4)
    assert {row['status'] for row in rows} == {'detected'}
    assert stamp_ns(centroids[-1]) == estimates[-1].stamp_ns == int(rows[-1]['stamp_ns'])
    centre = [getattr(centroids[-1].vector, axis) for axis in 'xyz']
    assert np.allclose(centre, sphere.normalize(estimates[-1].directions.sum(0)), atol=1e-6)


@pytest.mark.parametrize('kind', ['sqlite3', 'sqlite3-file', 'mcap-message', 'ros1', 'ros1-lz4'])
def test_every_kind_of_bag_gives_the_same_bytes(kind):
    assert replay(recorded(), kind=kind).assert_silent().table == clean()


def test_so_does_a_split_bag_without_metadata(tmp_path):
    (tmp_path / 'split').mkdir()
    for number, items in enumerate((recorded()[:70], recorded()[70:])):
        write_ros2(tmp_path / str(number), items).rename(tmp_path / f'split/split_{number}.mcap')
    assert replay(tmp_path / 'split').assert_silent().table == clean()


@pytest.mark.parametrize('kind', ['mcap', 'sqlite3', 'ros1'])
def test_a_bag_cut_short_gives_the_rows_up_to_the_cut(kind, tmp_path):
    file = write_any(tmp_path / 'bag', recorded(), kind)
    os.truncate(file, file.stat().st_size * 2 // 3)
    table = replay(file).assert_says('cut short').table
    assert len(clean()) / 2 < len(table) < len(clean())
    assert clean().startswith(table)


def test_results_are_replaced_only_when_asked(bag, tmp_path):
    (tmp_path / 'notes.txt').write_text('mine')
    command('replay', bag, '--output', tmp_path, '--video').assert_silent()
    before = files(tmp_path)
    again = 'replay', bag, '--output', tmp_path, 'observer.mode:=paper'
    command(*again).assert_says('exists', '--overwrite', code=2)
    assert files(tmp_path) == before
    command(*again, '--overwrite').assert_silent()
    assert (tmp_path / 'bearings.csv').read_bytes() != before['bearings.csv']
    assert (tmp_path / 'notes.txt').read_text() == 'mine'
    assert not (tmp_path / 'overlay.mp4').exists()  # it would show the earlier run


def test_a_replay_that_gives_nothing_keeps_the_earlier_results(bag, tmp_path):
    command('replay', bag, '--output', tmp_path)
    before = files(tmp_path)
    words = '--overwrite', 'detector.aruco.ids:=[3]'
    outcome = command('replay', bag, '--output', tmp_path, *words)
    outcome.assert_says('detector.aruco.ids [3]', code=1)
    assert files(tmp_path) == before


def test_the_input_is_never_replaced(bag, tmp_path):
    shutil.copytree(bag, tmp_path / 'bearings')
    outcome = command('replay', tmp_path / 'bearings', '--output', tmp_path, '--overwrite')
    outcome.assert_says('The input is in', code=2)
    assert files(tmp_path / 'bearings') == files(bag)


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_replay_keeps_its_rows_its_bag_and_its_report(bag, monkeypatch, number):
    whole, handler = clean(), signal.getsignal(number)
    at_message(monkeypatch, 60, lambda: [signal.raise_signal(number) for _ in range(2)])
    outcome = replay(bag).assert_says('interrupted', code=130)
    assert outcome.rows[0][-1] == START_NS + 600 * MS
    assert whole.startswith(outcome.table)
    assert len(topics_of(outcome.folder / 'bearings')) == 4
    assert 'interrupted' in (outcome.folder / 'report.html').read_text('utf-8')
    assert signal.getsignal(number) == handler


def test_a_killed_replay_leaves_whole_rows(bag, tmp_path, monkeypatch):
    whole, on_disk = clean(), []
    at_message(monkeypatch, 90, lambda: on_disk.append((tmp_path / 'bearings.csv').read_bytes()))
    command('replay', bag, '--output', tmp_path)
    assert on_disk[0].count(b'\n') >= 200
    assert on_disk[0].endswith(b'\n')
    assert whole.startswith(on_disk[0])


def test_images_past_the_limit_are_refused_without_reading_on(monkeypatch):
    at_message(monkeypatch, 80, lambda: pytest.fail('it read on'))
    replay(with_fields(recorded(), '/image', width=20_000)).assert_says('limit', code=1)


def test_the_dictionary_in_view_is_named(bag):
    outcome = replay(bag, 'detector.aruco.dictionary:=DICT_APRILTAG_36h11')
    outcome.assert_says('no marker of DICT_APRILTAG_36h11', 'DICT_4X4_1000, with ids [7]', code=1)


def test_a_marker_id_given_as_the_target_is_corrected(bag):
    replay(bag, 'target.ids:=[7]').assert_says('target.ids [7]', '[28, 29, 30, 31]')


def write_gyro(path, header, row, lead=0):
    samples = [message for _, _, message in on(recorded(), '/imu')]
    lines = [
        row(stamp_ns(m) + lead, *(getattr(m.angular_velocity, a) for a in 'xyz')) for m in samples
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text('\n'.join([header, *lines]))


def write_sensor(path):
    lens, transform = SIMULATOR.camera, np.eye(4)
    transform[:3, :3] = so3.from_quaternion_xyzw(SIMULATOR.rotation_to_camera).T
    sensor = {
        'T_BS': {'rows': 4, 'cols': 4, 'data': transform.ravel().tolist()},
        'resolution': [lens.width, lens.height],
        'intrinsics': [lens.fx, lens.fy, lens.cx, lens.cy],
        'distortion_model': 'radial-tangential',
        'distortion_coefficients': list(lens.distortion[:4]),
    }
    path.write_text(yaml.safe_dump(sensor))


def write_euroc(folder, lead=0):
    (folder / 'cam0/data').mkdir(parents=True)
    write_sensor(folder / 'cam0/sensor.yaml')
    for _, _, image in on(recorded(), '/image'):
        cv2.imwrite(str(folder / f'cam0/data/{stamp_ns(image)}.png'), pixels_of(image))
    write_gyro(folder / 'imu0/data.csv', '#t [ns],wx,wy,wz', '{},{},{},{}'.format, lead)
    return folder


def test_a_euroc_folder_needs_no_parameter_but_its_time_offset(tmp_path):
    outcome = replay(write_euroc(tmp_path / 'a')).assert_silent()
    assert outcome.error() < CLOSE
    for offset in (-0.15, 30):
        folder = write_euroc(tmp_path / str(offset), round(offset * SECOND))
        assert replay(folder, f'imu.time_offset:={offset}').assert_silent().table == outcome.table


@pytest.fixture(scope='module')
def video(tmp_path_factory):
    path = tmp_path_factory.mktemp('video') / 'flight.avi'
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*'MJPG'), 20, (192, 144))
    for _, _, image in on(recorded(), '/image'):
        writer.write(cv2.cvtColor(pixels_of(image), cv2.COLOR_GRAY2BGR))
    writer.release()
    write_sensor(path.with_suffix('.yaml'))
    return path


@pytest.mark.parametrize('offset', [0, 3])
def test_a_video_with_a_gyro_log_from_a_spreadsheet(video, tmp_path, offset):
    def row(stamp, *rate):
        return ';'.join(map(str, [(stamp - START_NS) / MS, *np.degrees(rate)])).replace('.', ',')

    log = tmp_path / 'gyro.csv'
    write_gyro(log, 'Time (ms);X (deg/s);Y (deg/s);Z (deg/s)', row, offset * SECOND)
    words = f'camera.calibration_file:={video.with_suffix(".yaml")}', f'imu.time_offset:={offset}'
    outcome = replay(video, '--gyro', log, *words).assert_silent()
    assert len(outcome.rows[0]) > 380
    assert outcome.error(START_NS - SECOND) < CLOSE


def test_a_video_says_what_it_lacks(video, tmp_path):
    log, lens = tmp_path / 'gyro.csv', 'camera.field_of_view:=78'
    write_gyro(log, 't,wx,wy,wz', lambda t, *w: ','.join(map(str, [(t - START_NS) / 1e9, *w])))
    assert 'camera.field_of_view' in replay(video).said[0]
    assert 'imu.rotation_to_camera' in replay(video, lens, '--gyro', log).said[-1]
    replay(video, lens, '--gyro', log, ROTATION).assert_says('approximate')


def test_a_real_video_and_a_real_bag(data):
    words = 'detector.aruco.dictionary:=DICT_5X5_1000'
    outcome = replay(data / 'bags/fiducials_aruco_images.bag', words).assert_says('gyro is off')
    assert len(set(outcome.rows[1] // 4)) == 7
    lens = f'camera.calibration_file:={data}/videos/aruco_single.yml'
    outcome = replay(data / 'videos/aruco_single.avi', lens, 'detector.max_rate:=0.2')
    assert 'seem to show DICT_ARUCO_ORIGINAL' in outcome.err
    assert 'mirrored' not in outcome.err


def test_a_euroc_listing_that_a_spreadsheet_spoilt(tmp_path):
    (write_euroc(tmp_path) / 'cam0/data.csv').write_text('#t,name\n"1,700,000,000",a.png\n')
    assert replay(tmp_path).assert_says('data.csv', 'from their names').error() < CLOSE


def test_a_stream_is_pointed_to_live_without_its_password(capsys, tmp_path):
    assert main(['replay', 'rtsp://me:secret@127.0.0.1/a', '--output', str(tmp_path / 'o')]) == 2
    said = capsys.readouterr().err
    assert 'bearing-eqf live' in said
    assert 'secret' not in said
