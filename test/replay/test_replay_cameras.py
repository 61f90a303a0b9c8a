"""Images and calibrations as users have them: the clean bearings, or one message."""

import dataclasses

import cv2
import numpy as np
import pytest
import yaml

from bearing_eqf.camera.camera import Camera
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.geometry import so3
from bearing_eqf.recordings import messages
from messy_rig import (
    CAMERA,
    SIMULATOR,
    changed,
    clean,
    merged,
    on,
    pixels_of,
    recorded,
    renamed,
    replay,
    restamped,
    with_fields,
    with_frame,
    with_pixels,
    without,
)

LENS = SIMULATOR.camera
CLOSE = 0.2  # degrees; the clean recording gives a third of that


def encoded(encoding, arrange, padding=0):
    def change(image):
        pixels = np.ascontiguousarray(arrange(pixels_of(image)))
        rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)))
        order = int(pixels.dtype.byteorder == '>')
        return dataclasses.replace(
            image, encoding=encoding, is_bigendian=order, step=rows.shape[1], data=rows.ravel()
        )

    return changed(recorded(), '/image', change)


def compressed(suffix, description):
    def change(image):
        content = cv2.imencode(suffix, pixels_of(image))[1].tobytes()
        return messages.compressed_image_message(stamp_ns(image), content, description, CAMERA)

    return renamed(changed(recorded(), '/image', change), '/image', '/image/compressed')


def with_lens(items, camera, **fields):
    def change(info):
        made = messages.camera_info_message(stamp_ns(info), camera, CAMERA)
        return dataclasses.replace(made, **fields)

    return changed(items, '/camera_info', change)


def seen_through(camera):
    """The recording as another lens in the same place sees it."""
    grid = np.mgrid[: camera.height, : camera.width][::-1].reshape(2, -1).T
    source = np.nan_to_num(LENS.project(camera.unproject(grid)), nan=-9).astype(np.float32)
    source = source.reshape(camera.height, camera.width, 2)
    return with_pixels(recorded(), lambda gray: cv2.remap(gray, source, None, cv2.INTER_CUBIC))


def channels(*parts):
    return lambda gray: np.dstack([gray if part == 'y' else 0 * gray + 128 for part in parts])


@pytest.mark.parametrize(
    ('encoding', 'arrange', 'padding'),
    [
        ('8UC1', np.copy, 0),
        ('mono8', np.copy, 13),
        ('rgb8', channels(*'yyy'), 0),
        ('bgr8', channels(*'yyy'), 5),
        ('rgba8', channels(*'yyya'), 0),
        ('bgra8', channels(*'yyya'), 0),
        ('mono16', lambda gray: (gray.astype(int) << 8).astype('>u2'), 0),
        ('mono16', lambda gray: gray.astype('<u2') << 4, 2),
        ('16UC1', lambda gray: gray.astype('<u2') << 2, 0),
        ('yuyv', channels(*'yu'), 0),
        ('yuv422_yuy2', channels(*'yu'), 0),
        ('uyvy', channels(*'uy'), 0),
        ('yuv422', channels(*'uy'), 0),
    ],
)
def test_a_lossless_encoding_changes_no_byte(encoding, arrange, padding):
    assert replay(encoded(encoding, arrange, padding)).assert_silent().table == clean()


def test_png_changes_no_byte():
    assert replay(compressed('.png', 'mono8; png compressed ')).assert_silent().table == clean()


@pytest.mark.parametrize(
    'make',
    [
        lambda: encoded('bayer_rggb8', np.copy),
        lambda: encoded('bayer_gbrg16', lambda gray: gray.astype('<u2') << 8),
        lambda: compressed('.jpg', 'jpeg'),
        lambda: compressed('.jpg', 'rgb8; jpeg compressed bgr8'),
    ],
)
def test_a_lossy_encoding_gives_the_same_bearings(make):
    assert replay(make()).assert_silent().error() < CLOSE


def test_a_short_buffer_costs_that_frame_only():
    outcome = replay(with_fields(recorded(), '/image', {5}, data=np.zeros(9, np.uint8)))
    outcome.assert_says('has 9 bytes', 'cable')
    assert 'Messages dropped: 1 on image.' in outcome.err
    expected = replay(without(recorded(), '/image', {5}))
    assert outcome.table == expected.table


def test_a_corrupt_jpeg_costs_that_frame_only(capfd):
    items, topic = compressed('.jpg', 'jpeg'), '/image/compressed'
    cut = changed(items, topic, lambda m: dataclasses.replace(m, data=m.data[:2000]), {5})
    expected = replay(without(items, topic, {5}))
    assert replay(cut).assert_says('JPEG').table == expected.table
    assert capfd.readouterr().err == ''  # nor does the codec speak for itself


@pytest.mark.parametrize(
    ('fields', 'word'),
    [
        ({'encoding': 'yuv444'}, 'yuv444'),
        ({'data': np.zeros(9, np.uint8)}, 'has 9 bytes'),
        ({'width': 10**5, 'height': 10**5}, 'limit of 16384'),
    ],
)
def test_the_marker_is_not_blamed_for_images_that_cannot_be_read(fields, word):
    outcome = replay(with_fields(recorded(), '/image', **fields)).assert_says(word, code=1)
    assert 'marker' not in outcome.err
    assert not outcome.folder.exists()


def test_h264_is_refused_by_name():
    replay(compressed('.png', 'h264')).assert_says('error', 'h264', 'JPEG or PNG', code=1)


@pytest.mark.parametrize(
    'change',
    [
        pytest.param(lambda items: without(items, '/camera_info', range(1, 99)), id='once'),
        pytest.param(
            lambda items: without(items, '/camera_info', {*range(20)} - {12}), id='once, late'
        ),
        pytest.param(lambda items: restamped(items, '/camera_info', lambda _: 0), id='unstamped'),
        pytest.param(lambda items: with_frame(items, '/image', ''), id='only it has a frame'),
        pytest.param(
            lambda items: with_fields(items, '/camera_info', width=0, height=0), id='no size'
        ),
    ],
)
def test_odd_camera_info_changes_no_byte(change):
    assert replay(change(recorded())).assert_silent().table == clean()


def doubled():
    sides = {'width': 2 * LENS.width, 'height': 2 * LENS.height}
    centre = {'cx': 2 * LENS.cx + 0.5, 'cy': 2 * LENS.cy + 0.5}
    return dataclasses.replace(LENS, fx=2 * LENS.fx, fy=2 * LENS.fy, **sides, **centre)


def test_binning():
    outcome = replay(with_lens(recorded(), doubled(), binning_x=2, binning_y=2))
    assert outcome.assert_silent().error() < CLOSE


def test_a_region_of_interest():
    window = {'x_offset': 16, 'y_offset': 8, 'width': 168, 'height': 128, 'do_rectify': True}
    roi = messages.make('sensor_msgs/msg/RegionOfInterest', **window)
    items = with_pixels(recorded(), lambda gray: gray[8:136, 16:184])
    assert replay(with_lens(items, LENS, roi=roi)).assert_silent().error() < CLOSE


def test_images_of_half_the_calibrated_size():
    outcome = replay(with_lens(recorded(), doubled())).assert_says('384x288', '192x144', 'resized')
    assert outcome.error() < CLOSE


def test_images_of_another_shape_are_refused():
    items = with_fields(recorded(), '/camera_info', height=100)
    replay(items).assert_says('192x100', '192x144', 'Calibrate at this size', code=1)


def test_camera_info_of_zeros():
    zeros = {'k': np.zeros(9), 'p': np.zeros(12), 'r': np.zeros(9), 'd': np.zeros(0)}
    items = with_fields(recorded(), '/camera_info', width=0, height=0, **zeros)
    assert len(replay(items).assert_says('not calibrated', 'camera.calibration_file').rows[0])
    replay(items, 'camera.field_of_view:=78').assert_says('approximate')


def test_no_camera_info():
    items = without(recorded(), '/camera_info')
    assert len(replay(items).assert_says('70° is assumed', 'camera.field_of_view').rows[0])
    assert replay(items, 'camera.field_of_view:=78').assert_says('approximate').error() < 2


def test_rectified_images():
    turn = so3.exp([0.02, -0.04, 0.03]).ravel()
    ideal = Camera(192, 144, 112, 112, 93, 73, rectification=turn)
    projection = np.array([112.0, 0, 93, -11, 0, 112, 73, 0, 0, 0, 1, 0])
    items = with_lens(seen_through(ideal), LENS, r=turn, p=projection)
    items = renamed(items, '/image', '/image_rect')
    assert replay(items, 'camera.rectified:=true').assert_silent().error() < CLOSE
    assert replay(items).assert_says('/image_rect', 'camera.rectified').error() > 1
    replay(items, 'camera.rectified:=false').assert_silent()


def test_a_rectified_topic_without_distortion_needs_no_parameter():
    ideal = Camera(192, 144, 112, 112, 93, 73)
    items = renamed(with_lens(seen_through(ideal), ideal), '/image', '/image_rect_raw')
    assert replay(items).assert_silent().error() < CLOSE


@pytest.mark.parametrize(
    ('model', 'distortion'),
    [
        ('equidistant', (0.1, -0.02, 0.01, 0)),
        ('rational_polynomial', (0.3, 0.05, 0.001, 0, 0, 0.6, 0.1, 0.01)),
    ],
)
def test_other_lenses_in_camera_info(model, distortion):
    camera = Camera(192, 144, 125, 124, 95, 71, model, distortion)
    assert replay(with_lens(seen_through(camera), camera)).assert_silent().error() < CLOSE


def kalibr(camera, shift=0.0):
    transform = np.eye(4)
    transform[:3, :3] = so3.from_quaternion_xyzw(SIMULATOR.rotation_to_camera)
    pinhole = [camera.fx, camera.fy, camera.cx, camera.cy]
    own, lens = {'omni': 1, 'double_sphere': 2}.get(camera.model, 0), list(camera.distortion)
    section = {
        'camera_model': ('pinhole', 'omni', 'ds')[own],
        'intrinsics': lens[:own] + pinhole,
        'distortion_model': 'radtan' if lens[own:] else 'none',
        'distortion_coeffs': lens[own : own + 4],
        'resolution': [camera.width, camera.height],
        'T_cam_imu': transform.tolist(),
        'timeshift_cam_imu': shift,
    }
    return yaml.safe_dump({'cam0': section})


@pytest.mark.parametrize(
    'camera',
    [
        LENS,
        Camera(192, 144, 250, 250, 95, 71, 'omni', (1.1, -0.1, 0.02, 0, 0)),
        Camera(192, 144, 100, 100, 95, 71, 'double_sphere', (-0.2, 0.58)),
    ],
    ids=lambda camera: camera.model,
)
def test_a_kalibr_file_from_windows_gives_lens_rotation_and_offset(camera, tmp_path):
    path = tmp_path / 'my rig.yaml'
    path.write_bytes(kalibr(camera, -0.12).replace('\n', '\r\n').encode('utf-16'))
    items = restamped(
        without(seen_through(camera), '/tf_static'), '/imu', lambda t: t - 120 * 10**6
    )
    # The camera_info, which is for another lens, must lose.
    assert replay(items, f'camera.calibration_file:={path}').assert_silent().error() < CLOSE


def test_parameters_win_over_the_file(tmp_path):
    path = tmp_path / 'camchain.yaml'
    path.write_text(kalibr(LENS, 0.4))
    outcome = replay(recorded(), f'camera.calibration_file:={path}', 'imu.time_offset:=0')
    assert outcome.assert_silent().error() < CLOSE


def test_a_calibration_file_that_is_missing_or_broken(tmp_path):
    path = tmp_path / 'camchain.yaml'
    word = f'camera.calibration_file:={path}'
    replay(recorded(), word).assert_says('Calibration file', 'does not exist', code=2)
    path.write_text(kalibr(LENS).replace('intrinsics:', 'intrinsics: ['))
    replay(recorded(), word).assert_says('camchain.yaml', 'line', code=2)


def test_a_stereo_pair_must_be_chosen_from_and_brings_its_own_camera_info():
    right = with_lens(on(recorded(), '/camera_info') + on(recorded(), '/image'), doubled())
    items = recorded()
    for name in ('/image', '/camera_info'):
        items, right = renamed(items, name, '/left' + name), renamed(right, name, '/right' + name)
    items = merged(items, right)
    replay(items).assert_says('/left/image', '/right/image', '--topic image=', code=2)
    assert replay(items, '--topic', 'image=/left/image').assert_silent().table == clean()
