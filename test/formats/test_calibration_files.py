import json
import re

import cv2
import numpy as np
import pytest
import yaml

from bearing_eqf.camera.camera import Camera
from bearing_eqf.formats.calibration import MAX_BYTES, read_calibration
from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError
from camera_messages import D, K, P

PINHOLE = [500.0, 510.0, 322.0, 236.0]
CAMERA = Camera(640, 480, *PINHOLE, 'plumb_bob', D)
ROTATION = so3.exp([0.4, -1.1, 0.7])
RECTIFICATION = so3.exp([0.01, 0.03, 0.0]).ravel().tolist()


def transform(rotation):
    return np.block([[rotation, np.full((3, 1), 0.1)], [np.array([0, 0, 0, 1])]])


def dump(content):
    return yaml.safe_dump(content, default_flow_style=None)


def changed(content, changes):
    return {key: value for key, value in (content | changes).items() if value is not None}


def ros(**changes):
    content = {
        'image_width': 640,
        'image_height': 480,
        'camera_matrix': {'rows': 3, 'cols': 3, 'data': K},
        'distortion_model': 'plumb_bob',
        'distortion_coefficients': {'rows': 1, 'cols': 5, 'data': D},
        'rectification_matrix': {'rows': 3, 'cols': 3, 'data': RECTIFICATION},
        'projection_matrix': {'rows': 3, 'cols': 4, 'data': P},
    }
    return dump(changed(content, changes))


def kalibr(name='cam0', **changes):
    content = {
        'T_cam_imu': transform(ROTATION).tolist(),
        'camera_model': 'pinhole',
        'intrinsics': PINHOLE,
        'distortion_model': 'radtan',
        'distortion_coeffs': D[:4],
        'resolution': [640, 480],
        'timeshift_cam_imu': -0.012,
    }
    return dump({name: changed(content, changes)})


def euroc(camera_to_body):
    content = {
        'sensor_type': 'camera',
        'T_BS': {'rows': 4, 'cols': 4, 'data': transform(camera_to_body).ravel().tolist()},
        'resolution': [640, 480],
        'camera_model': 'pinhole',
        'intrinsics': PINHOLE,
        'distortion_model': 'radial-tangential',
        'distortion_coefficients': D[:4],
    }
    return dump(content)


def opencv(extension):
    storage = cv2.FileStorage(extension, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    storage.write('image_Width', 640)
    storage.write('image_Height', 480)
    storage.write('cameraMatrix', np.reshape(K, (3, 3)))
    storage.write('dist_coeffs', np.array([D + [0] * 9]))
    return storage.releaseAndGetString()


def basalt():
    pose = dict(zip(['qx', 'qy', 'qz', 'qw'], so3.to_quaternion_xyzw(ROTATION.T), strict=True))
    names = ['fx', 'fy', 'cx', 'cy', 'k1', 'k2', 'p1', 'p2', 'k3', 'k4', 'k5', 'k6']
    values = dict(zip(names, PINHOLE + D + [0, 0, 0], strict=True))
    content = {
        'T_imu_cam': [pose],
        'intrinsics': [{'camera_type': 'pinhole-radtan8', 'intrinsics': values}],
        'resolution': [[640, 480]],
        'cam_time_offset_ns': -12_000_000,
    }
    return json.dumps({'value0': content}, indent=2)


INI = """# oST version 5.0 parameters
[image]
width
640

height
480

[narrow_stereo]
camera matrix
500 0 322
0 510 236
0 0 1

distortion
-0.2 0.05 0.001 -0.002 0
"""
OPENVINS = '%YAML:1.0\n' + kalibr(T_cam_imu=None, T_imu_cam=transform(ROTATION.T).tolist())
# The text, whether it has the rotation, and its time offset.
FILES = {
    'ros': (ros(), False, None),
    'ros ini': (INI, False, None),
    'topic echo': (dump({'width': 640, 'height': 480, 'k': K, 'd': D}) + '---\n', False, None),
    'kalibr': (kalibr(), True, -0.012),
    'kalibr, flat': (kalibr(T_cam_imu=transform(ROTATION).ravel().tolist()), True, -0.012),
    'openvins': (OPENVINS, True, -0.012),
    'euroc': (euroc(ROTATION.T), True, None),
    'opencv yaml': (opencv('.yml'), False, None),
    'opencv xml': (opencv('.xml'), False, None),
    'opencv json': (opencv('.json'), False, None),
    'basalt': (basalt(), True, -0.012),
}
SAVED = {
    'plain': str.encode,
    'notepad': lambda text: text.replace('\n', '\r\n').encode('utf-8-sig'),
    'powershell': lambda text: text.replace('\n', '\r\n').encode('utf-16'),
    'tabs': lambda text: re.sub('(?m)^ +', lambda m: m[0].replace('  ', '\t'), text).encode(),
    'from a web page': lambda text: ('\n' + text.replace(': ', ':\xa0')).encode('cp1252'),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        path = tmp_path / 'cam0' / 'calibration'
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_calibration(path, *arguments, **options)

    return read


@pytest.mark.parametrize('saved', SAVED)
@pytest.mark.parametrize('name', FILES)
def test_every_format_gives_the_same_rig(read, name, saved):
    text, has_rotation, offset = FILES[name]
    calibration = read(SAVED[saved](text))
    assert calibration.camera == CAMERA
    assert calibration.time_offset == pytest.approx(offset)
    assert not calibration.warnings
    if has_rotation:
        np.testing.assert_allclose(calibration.rotation_to_camera, ROTATION, atol=1e-12)
    else:
        assert calibration.rotation_to_camera is None


def test_euroc_imu_that_is_turned_on_the_body(read, tmp_path):
    imu_to_body = so3.exp([1.0, 0.2, 0.0])
    (tmp_path / 'imu0').mkdir()
    (tmp_path / 'imu0/sensor.yaml').write_text(dump({'T_BS': transform(imu_to_body).tolist()}))
    calibration = read(euroc(imu_to_body @ ROTATION.T))
    np.testing.assert_allclose(calibration.rotation_to_camera, ROTATION, atol=1e-12)


@pytest.mark.parametrize(
    'text, model, distortion',
    [
        (kalibr(distortion_model='equidistant'), 'equidistant', D[:4]),
        (kalibr(distortion_model='none', distortion_coeffs=[]), 'plumb_bob', [0] * 5),
        (kalibr(camera_model='omni', intrinsics=[1.5, *PINHOLE]), 'omni', [1.5, *D[:4]]),
        (kalibr(camera_model='ds', intrinsics=[-0.2, 0.6, *PINHOLE]), 'double_sphere', [-0.2, 0.6]),
        (ros(distortion_model=None, fisheye_model=1), 'equidistant', D[:4]),
        (ros(distortion_model=None, xi=1.5), 'omni', [1.5, *D[:4]]),
        (ros(distortion_coefficients=[*D, 0, 0, '1e-3']), 'rational_polynomial', [*D, 0, 0, 1e-3]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else '',
)
def test_lens_models(read, text, model, distortion):
    assert read(text).camera == Camera(640, 480, *PINHOLE, model, distortion)


def test_rectified_images_use_p_and_r(read):
    expected = Camera(640, 480, 450, 455, 318, 241, rectification=RECTIFICATION)
    assert read(ros(), rectified=True).camera == expected
    with pytest.raises(InputError, match='no projection matrix'):
        read(kalibr(), rectified=True)


def test_choosing_a_camera(read):
    text = kalibr('cam1', timeshift_cam_imu=0.5) + kalibr()
    assert read(text).time_offset == -0.012
    assert read(text, 'cam1').time_offset == 0.5
    with pytest.raises(InputError, match='one of: cam1, cam0'):
        read(text, 'left')


def test_partial_files(read):
    rotation_only = read(kalibr(intrinsics=None))
    assert rotation_only.camera is None
    np.testing.assert_allclose(rotation_only.rotation_to_camera, ROTATION, atol=1e-12)
    assert not read(kalibr(resolution=None)).has_size
    (doubt,) = read(ros(distortion_model=None, distortion_coefficients=D[:4])).warnings
    assert 'cv2.fisheye' in doubt


BAD = {
    'no intrinsics': '',
    'no camera–IMU transform': '- just\n- a list\n',
    'not valid YAML in line 2': 'a: [1,\n}',
    'not valid XML': '<opencv_storage><K>',
    'entities': '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    'nested too deeply': '[' * 5000,
    'larger than the limit': '#' * (MAX_BYTES + 1),
    'appears again': ros() + 'image_width: 320\n',
    'decimals with a point': kalibr().replace('500.0', '500,0'),
    'finite number': kalibr(timeshift_cam_imu=float('nan')),
    'other than numbers': ros(camera_matrix={'rows': 3}, xi=1).replace('{rows: 3}', str([{}] * 9)),
    'is the transpose': ros(camera_matrix=np.reshape(K, (3, 3)).T.tolist()),
    'not calibrated': ros(camera_matrix=[0] * 9),
    'distortion_coefficients is missing': ros(distortion_coefficients=None),
    'distortion_model is missing': kalibr(distortion_model=None),
    'thin-prism': ros(distortion_coefficients=[0.1] * 12),
    "'fov' is not supported": kalibr(distortion_model='fov', distortion_coeffs=[0.9]),
    "'eucm' is not supported": kalibr(camera_model='eucm'),
    'four radtan': kalibr(camera_model='omni', distortion_model='equidistant'),
    'whole pixels': ros(image_height=None),
    'not a rigid transform': kalibr(T_cam_imu=transform(-ROTATION).tolist()),
    'row by row': kalibr(T_cam_imu=transform(ROTATION).T.tolist()),
    'disagree': kalibr(T_imu_cam=transform(ROTATION).tolist()),
    'another sensor': euroc(ROTATION).replace('type: camera', 'type: imu'),
    'lists no camera': '{"value0": {"intrinsics": [], "resolution": [], "T_imu_cam": []}}',
}


@pytest.mark.parametrize('cause', BAD)
def test_bad_files_name_the_file_and_the_cause(read, cause):
    with pytest.raises(InputError, match=f'(?s)cam0.calibration.*{cause}'):
        read(BAD[cause])


@pytest.mark.parametrize('name', FILES)
def test_a_file_with_any_line_missing_never_gives_other_intrinsics(read, name):
    lines = FILES[name][0].splitlines(keepends=True)
    for n in range(len(lines)):
        try:
            camera = read(''.join(lines[:n] + lines[n + 1 :])).camera
        except InputError:
            continue
        assert camera is None or (camera.fx, camera.distortion) == (500, tuple(D))


def test_real_files_are_read_and_their_lenses_invert(data):
    paths = [*(data / 'calibration').iterdir(), *(data / 'videos').glob('*.yml')]
    assert len(paths) >= 14
    for path in paths:
        camera = read_calibration(path).camera
        assert (camera is None) == ('no_intrinsics' in path.name)
        if camera:
            pixels = np.random.default_rng(0).uniform(0.4, 1.6, (200, 2)) * (camera.cx, camera.cy)
            np.testing.assert_allclose(camera.project(camera.unproject(pixels)), pixels, atol=1e-4)


@pytest.mark.parametrize(
    'one, other, degrees',
    [
        ('euroc_sensor_cam0.yaml', 'kalibr_radtan_euroc_msckf.yaml', 1e-6),
        ('openvins_euroc.yaml', 'kalibr_radtan_euroc_msckf.yaml', 1e-6),
        ('basalt_tumvi_ds.json', 'kalibr_equi_tumvi.yaml', 0.3),
    ],
)
def test_real_files_of_one_rig_agree(data, one, other, degrees):
    a, b = (read_calibration(data / 'calibration' / name) for name in (one, other))
    assert (
        np.degrees(np.linalg.norm(so3.log(a.rotation_to_camera.T @ b.rotation_to_camera))) < degrees
    )
    pixels = np.random.default_rng(0).uniform(80, 430, (200, 2))
    assert (
        np.degrees(np.abs(a.camera.unproject(pixels) - b.camera.unproject(pixels)).max()) < degrees
    )


def gyroflow(tmp_path, **changes):
    profile = {
        'calib_dimension': {'w': 640, 'h': 480},
        'input_horizontal_stretch': 1.0,
        'input_vertical_stretch': 0.0,
        'digital_lens': None,
        'distortion_model': None,
        'fisheye_params': {
            'camera_matrix': np.reshape(K, (3, 3)).tolist(),
            'distortion_coeffs': D[:4],
        },
    }
    (tmp_path / 'lens.json').write_text(json.dumps(profile | changes))
    return read_calibration(tmp_path / 'lens.json').camera


def test_a_gyroflow_profile_is_a_fisheye_unless_it_says_otherwise(tmp_path):
    assert gyroflow(tmp_path) == Camera(640, 480, *PINHOLE, 'equidistant', D[:4])
    assert gyroflow(tmp_path, distortion_model='opencv_standard') == CAMERA


@pytest.mark.parametrize(
    'change',
    [{'distortion_model': 'poly5'}, {'digital_lens': 'superview'}, {'input_vertical_stretch': 1.3}],
)
def test_one_that_cannot_be_modelled_is_refused_for_that(tmp_path, change):
    with pytest.raises(InputError, match=f'Gyroflow profile has .*{next(iter(change))}'):
        gyroflow(tmp_path, **change)
