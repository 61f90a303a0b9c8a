"""Makes a Camera from K, D, R and P, as ROS and OpenCV give them in a message or a file."""

from collections.abc import Sequence

import numpy as np

from bearing_eqf.camera.camera import MODELS, Camera
from bearing_eqf.formats.documents import fold
from bearing_eqf.health import InputError

_PINHOLE = ('', 'none', 'plumbbob', 'rationalpolynomial', 'radtan', 'radialtangential')
_FISHEYE = ('equidistant', 'equi', 'fisheye', 'kannalabrandt', 'kannalabrandt4', 'kb4')


def lens_of(name: str, coefficients: Sequence[float]) -> tuple[str, tuple[float, ...]]:
    """Our name and coefficients for a distortion model, however it is spelt and padded."""
    used = tuple(np.trim_zeros(np.array(coefficients), 'b').tolist())
    if fold(name) in _PINHOLE:
        # As in OpenCV, the number of coefficients decides.
        model = 'plumb_bob' if len(used) <= 5 else 'rational_polynomial'
    elif fold(name) in _FISHEYE:
        model = 'equidistant'
    elif name in MODELS:
        model = name
    else:
        raise InputError(
            f'The distortion model {name[:40]!r} is not supported. Calibrate with one of '
            f'{", ".join(MODELS)}, or rectify the images and set camera.rectified.',
            'camera.model',
        )
    length = max(MODELS[model][1])
    if len(used) > length:
        raise InputError(
            f'The model {model} takes {length} coefficients, but {len(used)} are in use. Check the '
            'name of the model, or calibrate again without thin-prism and tilt terms.',
            'camera.model',
        )
    return model, used + (0.0,) * (length - len(used))


def camera_of(
    size: tuple[int, int] | None,
    pinhole: Sequence[float],
    lens: tuple[str, tuple[float, ...]] = ('plumb_bob', ()),
    rectification: Sequence[float] = (),
) -> Camera:
    """Make a camera from fx, fy, cx and cy. With no size, the principal point is its centre."""
    fx, fy, cx, cy = pinhole
    centred = np.clip(np.nan_to_num([cx, cy]), 0, 1e6) * 2 + 1
    width, height = size or (round(centred[0]), round(centred[1]))
    return Camera(width, height, fx, fy, cx, cy, *lens, tuple(rectification))


def pinhole_of(matrix: Sequence[float], name: str) -> list[float]:
    """fx, fy, cx, cy of K or P, given row by row. Skew is ignored, as in OpenCV and ROS."""
    rows = np.reshape(matrix, (3, -1))
    if rows[0, 0] == 0:
        raise InputError(
            f'{name} is zero: the camera is not calibrated. Calibrate it, or set '
            'camera.calibration_file or camera.field_of_view.',
            'camera.uncalibrated',
        )
    if not np.isfinite(rows).all():
        raise InputError(f'{name} holds NaN or infinity. Calibrate the camera.', 'camera.invalid')
    # Some drivers fill in only the four values, and leave the last entry at zero.
    if rows[1, 0] or rows[2, 0] or rows[2, 1] or rows[2, 2] not in (0, 1):
        raise InputError(
            f'{name} does not have the rows [fx 0 cx], [0 fy cy], [0 0 1]. '
            "Write it row by row; MATLAB's IntrinsicMatrix is the transpose.",
            'camera.invalid',
        )
    return [rows[0, 0], rows[1, 1], rows[0, 2], rows[1, 2]]


def rectified_camera(
    size: tuple[int, int] | None, rectification: Sequence[float], projection: Sequence[float]
) -> Camera:
    """Make the camera of a rectified image from R and P. An R of zeros counts as unset."""
    if not np.any(projection):
        raise InputError(
            'camera.rectified is set, but the calibration has no projection matrix P. Use the raw '
            'images and unset camera.rectified, or give the calibration of the rectified ones.',
            'camera.uncalibrated',
        )
    turned = np.any(rectification) and not np.array_equal(rectification, np.eye(3).ravel())
    return camera_of(
        size, pinhole_of(projection, 'P'), rectification=rectification if turned else ()
    )
