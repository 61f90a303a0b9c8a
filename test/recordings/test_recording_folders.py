"""Data set folders, videos and gyro logs."""

import os
import struct

import cv2
import numpy as np
import pytest

from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings import open_recording
from recording_files import PERIOD_NS, START_NS, rates, read

SECOND = 10**9
EUROC_HEADER = (
    '#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],'
    'a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]\n'
)
RATE = (0.5, -0.25, 1.0)


def write_dataset(root, start_ns=START_NS, cameras=('cam0',)):
    (root / 'mav0/imu0').mkdir(parents=True)
    rows = [f'{start_ns + n * PERIOD_NS},0.5,-0.25,1.0,0,0,9.8\n' for n in range(30)]
    (root / 'mav0/imu0/data.csv').write_text(EUROC_HEADER + ''.join(rows))
    stamps = [start_ns + n * 10 * PERIOD_NS for n in range(3)]
    for camera in cameras:
        folder = root / 'mav0' / camera
        (folder / 'data').mkdir(parents=True)
        (folder / 'sensor.yaml').touch()
        listing = ''.join(f'{stamp},{stamp}.png\r\n' for stamp in stamps)
        (folder / 'data.csv').write_text('#timestamp [ns],filename\r\n' + listing)
        for stamp in stamps:
            cv2.imwrite(str(folder / f'data/{stamp}.png'), np.full((6, 8), 40000, np.uint16))
    return root


@pytest.mark.parametrize('start_ns', [START_NS + 1, 0])
@pytest.mark.parametrize('below', ['.', 'mav0'])
def test_dataset_folder(tmp_path, below, start_ns):
    entries, problems = read(write_dataset(tmp_path, start_ns) / below)
    assert not problems
    assert [entry.role for entry in entries] == (['imu', 'image'] + ['imu'] * 9) * 3
    assert all(entry.arrival_ns == stamp_ns(entry.message) > 0 for entry in entries)
    assert entries[-1].arrival_ns == start_ns + 29 * PERIOD_NS
    assert entries[0].message.header.frame_id != entries[1].message.header.frame_id
    assert cv2.imdecode(entries[1].message.data, cv2.IMREAD_UNCHANGED)[0, 0] == 40000
    assert (rates(entries) == RATE).all()


def test_the_calibration_follows_the_camera(tmp_path):
    def calibration(**topics):
        with open_recording(tmp_path / 'mav0', Health(), topics=topics) as recording:
            return recording.calibration_file.relative_to(tmp_path).as_posix()

    write_dataset(tmp_path, cameras=('cam0', 'cam1'))
    assert calibration() == 'mav0/cam0/sensor.yaml'
    assert calibration(image='/cam1/image_raw') == 'mav0/cam1/sensor.yaml'
    (tmp_path / 'mav0/cam0/sensor.yaml').unlink()
    (tmp_path / 'dso').mkdir()
    (tmp_path / 'dso/camchain.yaml').touch()
    assert calibration() == 'dso/camchain.yaml'


def test_dataset_with_missing_files(tmp_path):
    def images():
        entries, problems = read(tmp_path)
        assert len(rates(entries)) == 30
        return len(entries) - 30, problems

    camera = write_dataset(tmp_path) / 'mav0/cam0'
    first, *others = sorted((camera / 'data').iterdir())
    first.unlink()
    assert images() == (2, {'recording.missing_image': 1})
    listing = (camera / 'data.csv').rename(camera / 'away')
    assert images() == (2, {})
    for path in others:
        path.unlink()
    assert images() == (0, {})
    listing.rename(camera / 'data.csv')
    assert images() == (0, {'recording.no_images': 1})


def test_a_bad_first_row_is_not_taken_for_a_header(tmp_path):
    listing = write_dataset(tmp_path) / 'mav0/cam0/data.csv'
    listing.write_text(listing.read_text().replace(f'{START_NS},', 'nan,'))
    entries, problems = read(tmp_path, ['image'])
    assert (len(entries), problems) == (2, {'recording.bad_row': 1})


def write_video(path, count):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*'MJPG'), 25, (64, 48))
    for _ in range(count):
        writer.write(np.full((48, 64, 3), (200, 100, 20), np.uint8))
    writer.release()
    return path


@pytest.fixture(scope='module')
def video(tmp_path_factory):
    return write_video(tmp_path_factory.mktemp('video') / 'clip.avi', 5)


@pytest.fixture
def with_log(video, tmp_path):
    def load(text, encoding='utf-8', roles=('imu',)):
        (tmp_path / 'gyro.csv').write_bytes(text.encode(encoding))
        return read(video, roles, gyro_csv=tmp_path / 'gyro.csv')

    return load


def log(header, row, start=0.0, count=20):
    times = [start + 0.005 * n for n in range(count)]
    units = [
        {'s': f'{t:.3f}', 'ms': round(t * 1e3), 'us': round(t * 1e6), 'ns': round(t * 1e3) * 10**6}
        for t in times
    ]
    return header + ''.join(row.format(**unit) + '\n' for unit in units)


def test_video_frames_have_the_times_of_the_container(video):
    entries, problems = read(video)
    assert not problems
    assert [stamp_ns(e.message) for e in entries] == [SECOND + n * 40_000_000 for n in range(5)]
    frame = entries[0].message
    assert (frame.width, frame.height, frame.encoding) == (64, 48, 'bgr8')
    np.testing.assert_allclose(frame.data[:3], (200, 100, 20), atol=6)


@pytest.mark.parametrize('turn', [(0, 1), (-1, 0), (0, -1)])
def test_a_rotation_tag_is_named_and_the_frames_are_read_as_stored(tmp_path, turn):
    path, stored = tmp_path / 'phone.mp4', np.zeros((48, 64, 3), np.uint8)
    stored[:24, :32] = 255
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*'mp4v'), 25, (64, 48))
    writer.write(stored)
    writer.release()
    data, (cos, sin) = bytearray(path.read_bytes()), (65536 * part for part in turn)
    struct.pack_into('>5i', data, data.rindex(b'tkhd') + 44, cos, sin, 0, -sin, cos)
    path.write_bytes(data)
    (entry,), problems = read(path)
    assert problems == {'recording.rotation_tag': 1}
    assert entry.message.width == 64
    assert np.abs(entry.message.data - stored.ravel().astype(int)).mean() < 8


def test_a_time_in_the_last_column_is_told_from_a_rate_that_rises(with_log):
    text = ''.join(f'{np.sin(n / 20):.4f},0,1,{n * 0.005:.3f}\n' for n in range(20))
    assert rates(with_log(text)[0])[10] == pytest.approx((np.sin(0.5), 0, 1), abs=1e-4)


def test_a_cut_video_is_read_up_to_the_cut(tmp_path):
    path = write_video(tmp_path / 'clip.avi', 200)
    os.truncate(path, path.stat().st_size // 2)
    entries, problems = read(path)
    assert 60 < len(entries) < 110
    assert problems == {'recording.cut_short': 1}


@pytest.mark.parametrize(
    'text',
    [
        log(EUROC_HEADER, '{ns},0.5,-0.25,1,0,0,9.8'),
        log('', '{ns},0.5,-0.25,1,0,0,9.8'),
        log('', '{s},0.5,-0.25,1'),
        log('', '{ms}\t0.5\t-0.25\t1'),
        log('# t [s]  wx [rad/s]  wy [rad/s]  wz [rad/s]\n', ' {s}  0.5  -0.25  1'),
        log('Flight 3, 12 May\n\ntime,wx,wy,wz\n', '{us},0.5,-0.25,1,'),
        log('ax,ay,az,gz,gy,gx,time_ms\n', '0,0,9.8,1,-0.25,0.5,{ms}'),
        log('time,accX,accY,accZ,gyroX,gyroY,gyroZ\n', '{s},0,0,9.8,0.5,-0.25,1'),
        log('', '0.5,-0.25,1,{s}'),
        log('time,seconds_elapsed,z,y,x\n', '{ns},{s},1,-0.25,0.5'),
        log('%time,field.header.stamp,gx,gy,gz\n', '9{ns},{ns},0.5,-0.25,1'),
        log(
            'GYROFLOW IMU LOG\nversion,1.3\norientation,YxZ\ntimestamp,1644159993\n'
            'tscale,1e-6\ngscale,0.00125\nt,gx,gy,gz,ax,ay,az\n',
            '{us},400,-200,800,0,0,-4096',
        ),
        log('time;x;y;z\n', '{s};0.5;-0.25;1').replace('.', ','),
        log('"Time (s)","X (°/s)","Y (°/s)","Z (°/s)"\n', '"{s}",28.64789,-14.32394,57.29578'),
        log('time,wx,wy,wz\nms,dps,dps,dps\n', '{ms},28.64789,-14.32394,57.29578'),
        log(
            'field.header.stamp,field.orientation.x,field.angular_velocity.x,'
            'field.angular_velocity.y,field.angular_velocity.z\n',
            '{ns},0,0.5,-0.25,1',
        ),
    ],
    ids=lambda text: text[:30],
)
@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16', 'cp1252'])
def test_forms_of_gyro_logs(with_log, text, encoding):
    entries, problems = with_log(text, encoding)
    assert not problems
    assert [entry.arrival_ns for entry in entries] == [SECOND + n * PERIOD_NS for n in range(20)]
    np.testing.assert_allclose(rates(entries), [RATE] * 20, atol=1e-6)


@pytest.mark.parametrize(
    ('text', 'fault'),
    [
        ('', 'no rows'),
        ('time,wx,wy,wz\n', 'no rows'),
        ('x' * 70_000, 'longer than the limit'),
        (log('', '{s},0,0,9.8,0.5,-0.25,1'), '7 columns and no header'),
        (log('time,ax,ay,az\n', '{s},0,0,9.8'), 'no columns whose name means the rate about x'),
        (log('time,x (m/s²),y (m/s²),z (m/s²)\n', '{s},0,0,9.8'), 'no columns'),
        (log('time,stamp,wx,wy,wz\n', '7,7,0,0,1'), '2 columns whose name means the'),
        (log('gscale,0\nt,gx,gy,gz\n', '{ms},0,0,1'), "the gscale '0'"),
        (log('time [s],wx,wy,wz\n', '{ns},0,0,1'), 'apart'),
        (log('time,wx [lsb],wy [lsb],wz [lsb]\n', '{s},0,0,1'), 'other than rad/s'),
        (log('time,wx [deg/s],wy,wz\n', '{s},0,0,1'), 'same unit'),
        (log('time,wx,wy,wz\n', '1.40364E+18,0,0,1'), 'all their digits'),
        ('0.0,0,0,1\n0.2,0,0,1\n0.4,0,0,1\n', 'unit of its times'),
    ],
    ids=lambda text: text[:30],
)
def test_ambiguous_gyro_logs_are_refused(with_log, text, fault):
    with pytest.raises(InputError, match=fault):
        with_log(text)


@pytest.mark.parametrize(
    'row',
    [
        '0.05,nan,0,0',
        '0.05,,0,0',
        '0.05,1',
        'x',
        '0,05,0,5,0,1',
        '500,0,0,0',
        '1e99,0,0,0',
        '#N/A,0,0,0',
    ],
)
def test_a_bad_row_costs_that_row(with_log, row):
    lines = log('time,wx,wy,wz\n', '{s},0.5,-0.25,1').splitlines()
    entries, problems = with_log('\n'.join([*lines[:11], row, *lines[11:]]))
    assert (rates(entries) == [RATE] * 20).all()
    assert problems == {'recording.bad_row': 1}


@pytest.mark.parametrize(
    ('start', 'first_imu_ns', 'first_frame_ns', 'problems'),
    [
        (0.02, SECOND + 20_000_000, SECOND, {}),
        (-1.01, 1, SECOND, {}),
        (5000.0, 5000 * SECOND, 5000 * SECOND, {'recording.gyro_clock': 1}),
    ],
)
def test_the_clock_of_a_gyro_log(with_log, start, first_imu_ns, first_frame_ns, problems):
    entries, reported = with_log(log('', '{s},0,0,1', start), roles=('imu', 'image'))
    firsts = {entry.role: stamp_ns(entry.message) for entry in reversed(entries)}
    assert (firsts, reported) == ({'imu': first_imu_ns, 'image': first_frame_ns}, problems)
    order = [(entry.arrival_ns, entry.role == 'image') for entry in entries]
    assert order == sorted(order)


def test_a_gyro_log_needs_a_video(tmp_path):
    with pytest.raises(InputError, match='goes with a video'):
        read(write_dataset(tmp_path), gyro_csv=tmp_path / 'mav0/imu0/data.csv')


def test_real_folders(data):
    entries, problems = read(data / 'euroc_mh01')
    assert (len(entries), len(rates(entries)), problems) == (3490, 3190, {})
    with open_recording(data / 'euroc_aprilgrid', Health()) as recording:
        assert recording.select(['image', 'imu']) == {'imu': '/imu0'}
        assert recording.calibration_file.is_file()


def test_a_real_video_with_a_varying_rate(data):
    health = Health()
    with open_recording(data / 'videos/tag16h5_rotor.mp4', health) as recording:
        steps = np.diff([entry.arrival_ns for entry in recording.entries(['image'])])
    assert 0 < 2 * steps.min() < steps.max() < SECOND / 10
    assert not health.problems
