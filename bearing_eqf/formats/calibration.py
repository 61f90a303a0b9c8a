"""Reads calibration files of ROS, Kalibr, OpenVINS, EuRoC, OpenCV, Basalt and Gyroflow.

The format is recognised from the file's content.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bearing_eqf.camera.camera import Camera, is_rotation
from bearing_eqf.formats.documents import Section, fault, fold, parse
from bearing_eqf.formats.intrinsics import camera_of, lens_of, pinhole_of, rectified_camera
from bearing_eqf.formats.text import read_text
from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError

MAX_BYTES = 2 * 2**20

_K = ('camera_matrix', 'K', 'intrinsic_matrix', 'mtx')
_D = (
    'distortion_coefficients',
    'distortion_coeffs',
    'dist_coeffs',
    'dist_coeff',
    'distortion',
    'dist',
    'D',
)
_R = ('rectification_matrix', 'rectification', 'R')
_P = ('projection_matrix', 'projection', 'P')
_GYROFLOW_MODELS = {'opencv_fisheye': 'equidistant', 'opencv_standard': 'plumb_bob'}
_BASALT_MODELS = {
    'pinhole': ('plumb_bob', ''),
    'pinhole-radtan8': ('rational_polynomial', 'k1 k2 p1 p2 k3 k4 k5 k6'),
    'kb4': ('equidistant', 'k1 k2 k3 k4'),
    'ds': ('double_sphere', 'xi alpha'),
}


@dataclass(frozen=True)
class Calibration:
    """What a file says about one camera; None for what it leaves out."""

    camera: Camera | None
    rotation_to_camera: np.ndarray | None = None  # (3, 3) with ω_camera = R ω_imu
    time_offset: float | None = None  # seconds, t_imu = t_camera + offset
    has_size: bool = True  # if not, the camera's size is a guess from its principal point
    warnings: tuple[str, ...] = ()  # what had to be assumed; CameraSource reports them


def read_calibration(
    path: str | Path, camera_name: str = '', rectified: bool = False
) -> Calibration:
    """Read one camera's calibration. Raises InputError.

    `camera_name` chooses from a file with several cameras. With `rectified`, the camera is that of
    the rectified image.
    """
    path = Path(str(path).removeprefix('file://'))
    try:
        text = read_text(path, MAX_BYTES)
    except InputError as error:
        raise InputError(f'Calibration file: {error}', error.kind) from None
    try:
        calibration = _interpret(parse(text), path, camera_name, rectified)
        if calibration.camera is None and calibration.rotation_to_camera is None:
            raise fault(
                'It has no intrinsics (camera_matrix, or intrinsics) and no camera–IMU transform. '
                "Give a camera's calibration from ROS, Kalibr, OpenVINS, EuRoC, OpenCV, Basalt or "
                'Gyroflow.'
            )
    except InputError as error:
        raise InputError(f'Calibration file {path}: {error}', 'calibration') from None
    return calibration


def _interpret(top: Section, path: Path, camera_name: str, rectified: bool) -> Calibration:
    if top.find('value0'):
        return _basalt(Section(top.value('value0')), camera_name, rectified)
    if top.find('fisheye_params'):
        return _gyroflow(top, rectified)
    names = [name for name in top.names() if re.fullmatch(r'cam\d+', name)]
    section = Section(top.value(_choose(names, camera_name))) if names else top
    if fold(section.text('sensor_type')) not in ('', 'camera'):
        raise fault(
            "It describes another sensor. Give the camera's file, such as cam0/sensor.yaml."
        )

    size = _size(section)
    camera: Camera | None = None
    warnings: tuple[str, ...] = ()
    if rectified and section.find(*_K, *_P, 'intrinsics'):
        camera = rectified_camera(size, _optional(section, _R, 9), _optional(section, _P, 12, 9))
    elif matrix := section.find(*_K):
        pinhole = pinhole_of(section.numbers(matrix, 9), matrix)
        model, coefficients, warnings = _distortion(section)
        camera = camera_of(size, pinhole, lens_of(model, coefficients))
    elif section.find('intrinsics'):
        camera = _kalibr_camera(section, size)
    # Kalibr and OpenVINS define t_imu = t_cam + timeshift_cam_imu, as we do.
    offset = section.number('timeshift_cam_imu') if section.find('timeshift_cam_imu') else None
    return Calibration(camera, _rotation_to_camera(section, path), offset, bool(size), warnings)


def _choose(names: list[str], camera_name: str) -> str:
    wanted = fold(camera_name) or (names[0] if len(names) == 1 else 'cam0')
    if wanted not in names:
        raise fault(
            f'It has no camera {camera_name or wanted}. '
            f'Set camera.name to one of: {", ".join(names[:20])}.'
        )
    return wanted


def _optional(section: Section, names: tuple[str, ...], *counts: int) -> list[float]:
    name = section.find(*names)
    return section.numbers(name, *counts) if name else []


def _size(section: Section) -> tuple[int, int] | None:
    size = _optional(section, ('resolution', 'image_size', 'cameraResolution', 'DIM'), 2) or (
        _optional(section, ('image_width', 'width'), 1)
        + _optional(section, ('image_height', 'height'), 1)
    )
    if not any(size):
        return None
    if len(size) != 2 or not all(side.is_integer() and 0 < side < 1e6 for side in size):
        raise fault(f'The image size is {size}. Give a width and a height in whole pixels.')
    return int(size[0]), int(size[1])


def _distortion(section: Section) -> tuple[str, list[float], tuple[str, ...]]:
    """Return the model's name, its coefficients and any warnings from a ROS or OpenCV file."""
    coefficients = section.numbers(section.find(*_D) or _D[0])
    model = section.text('distortion_model')
    if section.find('xi'):
        return 'omni', [section.number('xi'), *coefficients], ()
    if section.text('fisheye_model', '0').lower() not in ('0', 'false'):
        return 'equidistant', coefficients, ()
    if (
        len(coefficients) == 4
        and any(coefficients)
        and not (model or section.find('fisheye_model'))
    ):
        warning = (
            'The calibration file has four distortion coefficients and names no model, so they are '
            'read as k1, k2, p1, p2. Add "distortion_model: equidistant" if they come from '
            'cv2.fisheye, or "distortion_model: plumb_bob" if not.'
        )
        return model, coefficients, (warning,)
    return model, coefficients, ()


def _kalibr_camera(section: Section, size: tuple[int, int] | None) -> Camera:
    """Read a Kalibr, OpenVINS or EuRoC camera.

    They list the projection's own parameters before fu, fv, pu and pv.
    """
    projection = section.text('camera_model', 'pinhole')
    if fold(projection) in ('ds', 'doublesphere'):
        xi, alpha, *pinhole = section.numbers('intrinsics', 6)
        return camera_of(size, pinhole, ('double_sphere', (xi, alpha)))
    if fold(projection) not in ('pinhole', 'omni'):
        raise fault(
            f'The camera_model {projection[:40]!r} is not supported. '
            'Calibrate with pinhole, omni or ds.'
        )
    model = section.text('distortion_model')
    key = section.find(*_D) or 'distortion_coeffs'
    coefficients = [] if fold(model) == 'none' else section.numbers(key)
    if any(coefficients) and not model:
        raise fault('distortion_model is missing. Add it: radtan or equidistant.')
    lens = lens_of(model, coefficients)
    if coefficients and len(coefficients) not in (4, 5, 8):
        raise fault(f'{key} has {len(coefficients)} values where it needs 4. Check its commas.')
    if fold(projection) == 'pinhole':
        return camera_of(size, section.numbers('intrinsics', 4), lens)
    if lens[0] != 'plumb_bob' or lens[1][4]:
        raise fault('An omni camera takes four radtan coefficients or none. Calibrate with these.')
    xi, *pinhole = section.numbers('intrinsics', 5)
    return camera_of(size, pinhole, ('omni', (xi, *lens[1][:4])))


def _rotation_to_camera(section: Section, path: Path) -> np.ndarray | None:
    """Return the rotation (3, 3) from the IMU to the camera, if the file has one.

    In each of the formats, T_a_b takes coordinates in frame b to frame a.
    """
    found = []
    if section.find('T_cam_imu'):
        found.append(_rotation(section, 'T_cam_imu'))
    if section.find('T_imu_cam'):
        found.append(_rotation(section, 'T_imu_cam').T)
    if section.find('T_BS'):
        found.append(_rotation(section, 'T_BS').T @ _imu_to_body(path))
    if any(np.abs(other - found[0]).max() > 0.01 for other in found[1:]):
        raise fault('It has two camera–IMU transforms that disagree. Remove the wrong one.')
    return found[0] if found else None


def _imu_to_body(camera_path: Path) -> np.ndarray:
    """Return the rotation from the IMU to EuRoC's body frame: the identity unless imu0 has one."""
    path = camera_path.absolute().parent.parent / 'imu0' / 'sensor.yaml'
    if not path.is_file():
        return np.eye(3)
    try:
        imu = parse(read_text(path, MAX_BYTES))
        return _rotation(imu, 'T_BS') if imu.find('T_BS') else np.eye(3)
    except InputError as error:
        raise fault(f"In the IMU's file {path}: {error}") from None


def _rotation(section: Section, name: str) -> np.ndarray:
    rows = np.reshape(section.numbers(name, 16, 12), (-1, 4))
    if not is_rotation(rows[:3, :3]) or np.abs(rows[3:] - [0, 0, 0, 1]).sum() > 1e-6:
        raise fault(
            f'{name} is not a rigid transform. Write it row by row, ending in 0, 0, 0, 1, '
            'and check its signs and digits.'
        )
    left, _, right = np.linalg.svd(rows[:3, :3])
    return left @ right


def _basalt(top: Section, camera_name: str, rectified: bool) -> Calibration:
    """Read a Basalt file, which has one list for each property, with an entry for each camera."""
    lists = {name: top.value(name) for name in ('intrinsics', 'resolution', 'T_imu_cam')}
    count = min(len(entries) if isinstance(entries, list) else 0 for entries in lists.values())
    if not count:
        raise fault("It lists no camera. Give the file that Basalt's calibration wrote.")
    index = int(_choose([f'cam{n}' for n in range(count)], camera_name)[3:])
    entry = Section({name: entries[index] for name, entries in lists.items()})

    description, size = Section(entry.value('intrinsics')), _size(entry)
    kind = description.text('camera_type').lower()
    if kind not in _BASALT_MODELS:
        raise fault(
            f'The camera_type {kind[:40]!r} is not supported. '
            f'Calibrate with one of {", ".join(_BASALT_MODELS)}.'
        )
    model, names = _BASALT_MODELS[kind]
    values = Section(description.value('intrinsics'))
    numbers = [values.number(name) for name in f'fx fy cx cy {names}'.split()]
    lens = lens_of(model, numbers[4:])
    camera = rectified_camera(size, [], []) if rectified else camera_of(size, numbers[:4], lens)

    pose = Section(entry.value('T_imu_cam'))
    quaternion_xyzw = np.array([pose.number(f'q{axis}') for axis in 'xyzw'])
    if abs(np.hypot.reduce(quaternion_xyzw) - 1) > 0.02:
        raise fault('The quaternion of T_imu_cam does not have unit length. Check its digits.')
    offset_ns = _optional(top, ('cam_time_offset_ns',), 1)
    offset = offset_ns[0] * 1e-9 if offset_ns else None
    return Calibration(camera, so3.from_quaternion_xyzw(quaternion_xyzw).T, offset, bool(size))


def _gyroflow(top: Section, rectified: bool) -> Calibration:
    """Read a Gyroflow lens profile, whose matrix is under fisheye_params whatever its model."""
    given = {name: top.value(name) for name in top.names()}
    stated = Section({name: value for name, value in given.items() if value and value != 'null'})
    model = stated.text('distortion_model', 'opencv_fisheye')
    stretches = ('input_horizontal_stretch', 'input_vertical_stretch')
    unsupported = [f'the distortion_model {model[:40]!r}'] * (model not in _GYROFLOW_MODELS)
    unsupported += [
        f'an {n}' for n in stretches if stated.find(n) and stated.number(n) not in (0, 1)
    ]
    unsupported += ['a digital_lens'] * bool(stated.find('digital_lens'))
    if unsupported:
        raise fault(
            f'This Gyroflow profile has {unsupported[0]}, which is not supported. Record in a mode '
            'that does not stretch the picture, and calibrate it with OpenCV or in Gyroflow.'
        )
    dimension, values = Section(top.value('calib_dimension')), Section(top.value('fisheye_params'))
    size = _size(Section({'resolution': [dimension.value('w'), dimension.value('h')]}))
    if rectified:
        return Calibration(rectified_camera(size, [], []))
    pinhole = pinhole_of(values.numbers('camera_matrix', 9), 'camera_matrix')
    lens = lens_of(_GYROFLOW_MODELS[model], values.numbers('distortion_coeffs'))
    return Calibration(camera_of(size, pinhole, lens), has_size=bool(size))
