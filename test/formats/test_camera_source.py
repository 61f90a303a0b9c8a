import dataclasses

import cv2
import numpy as np
import pytest

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config.core import CameraSettings
from bearing_eqf.formats.calibration import Calibration
from bearing_eqf.formats.camera_source import CameraSource
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health, InputError
from camera_messages import D, K, P, camera_info

CAMERA = Camera(640, 480, 500, 510, 322, 236, 'plumb_bob', D)
ZEROS = {'k': [0] * 9, 'd': [], 'r': [0] * 9, 'p': [0] * 12, 'distortion_model': ''}


def source_of(info=None, calibration=None, **settings):
    health = Health()
    source = CameraSource(CameraSettings(**settings), calibration, health)
    if info:
        source.on_info(info)
    return source, health.problems


def test_info_holds_until_another_differs():
    source, problems = source_of(camera_info())
    first = source.camera_for(640, 480)
    assert first == CAMERA
    source.on_info(camera_info())
    assert source.camera_for(640, 480) is first
    source.on_info(camera_info(d=[]))
    assert not any(source.camera_for(640, 480).distortion)
    assert not problems


def test_ros1_field_names():
    info = camera_info()
    for name in 'dkrp':
        setattr(info, name.upper(), vars(info).pop(name))
    assert source_of(info)[0].camera() == CAMERA


@pytest.mark.parametrize(
    'name, coefficients, model',
    [
        ('', [], 'plumb_bob'),
        ('plumb_bob', [0.1] * 8, 'rational_polynomial'),
        ('rational_polynomial', [0.1] * 8 + [0] * 6, 'rational_polynomial'),
        ('equidistant', [0.01] * 4 + [0], 'equidistant'),
        ('fisheye', [0] * 4, 'equidistant'),
    ],
)
def test_drivers_names_and_padding(name, coefficients, model):
    source, _ = source_of(camera_info(distortion_model=name, d=coefficients))
    assert source.camera().model == model


def test_a_rectified_pixel_has_the_bearing_of_its_raw_pixel():
    turn = so3.exp([0.02, -0.06, 0.01])
    info = camera_info(r=turn.ravel())
    raw_x, raw_y = cv2.initUndistortRectifyMap(
        np.reshape(K, (3, 3)), np.array(D), turn, np.reshape(P, (3, 4)), (640, 480), cv2.CV_32FC1
    )
    x, y = np.random.default_rng(0).integers(50, 430, (2, 100))
    rectified = source_of(info, rectified=True)[0].camera_for(640, 480).unproject(np.c_[x, y])
    raw = source_of(info)[0].camera_for(640, 480).unproject(np.c_[raw_x[y, x], raw_y[y, x]])
    np.testing.assert_allclose(rectified, raw, atol=1e-6)


@pytest.mark.parametrize('from_file', [False, True])
@pytest.mark.parametrize(
    'roi, binning',
    [((0, 0, 0, 0), (2, 2)), ((40, 60, 320, 240), (1, 1)), ((8, 6, 402, 300), (4, 2))],
)
def test_binning_and_roi_keep_the_bearings(roi, binning, from_file):
    # Crop and bin an image whose values are the sensor's own pixel coordinates.
    (x, y, width, height), (across, down) = roi, binning
    sensor = np.dstack(np.meshgrid(np.arange(640), np.arange(480)))
    columns, rows = (width or 640) // across, (height or 480) // down
    window = sensor[y : y + rows * down, x : x + columns * across]
    binned = window.reshape(rows, down, columns, across, 2).mean(axis=(1, 3))

    info = camera_info(roi, binning_x=across, binning_y=down, **(ZEROS if from_file else {}))
    source, problems = source_of(info, Calibration(CAMERA) if from_file else None)
    camera = source.camera_for(columns, rows)
    np.testing.assert_allclose(camera.unproject([30, 20]), CAMERA.unproject(binned[20, 30]))
    assert not problems
    assert source.camera() == (CAMERA if from_file else camera)


def test_images_of_the_same_shape_are_taken_as_resized_with_a_warning():
    source, problems = source_of(camera_info())
    for _ in range(3):
        camera = source.camera_for(320, 240)
    np.testing.assert_allclose(camera.unproject([-0.5, 239.5]), CAMERA.unproject([-0.5, 479.5]))
    assert problems['camera.scaled'].count == 1


@pytest.mark.parametrize(
    'info, size, kind',
    [
        (None, (640, 480), 'camera.missing'),
        (camera_info(k=[0] * 9), (640, 480), 'camera.uncalibrated'),
        (camera_info(d=[np.nan] * 5), (640, 480), 'camera.invalid'),
        (camera_info(k=[np.nan] * 9, width=0), (640, 480), 'camera.invalid'),
        (camera_info(distortion_model='ftheta'), (640, 480), 'camera.model'),
        (camera_info(), (640, 360), 'camera.size'),
        (camera_info(), (480, 640), 'camera.size'),
        (camera_info((0, 0, 320, 240)), (640, 480), 'camera.size'),
        (camera_info((400, 0, 320, 240)), (320, 240), 'camera.size'),
        (camera_info(width=0, height=0), (1280, 960), 'camera.size'),
    ],
)
def test_unusable_info_is_refused_until_good_info_comes(info, size, kind):
    source, _ = source_of(info)
    with pytest.raises(InputError, match='camera_info') as caught:
        source.camera_for(*size)
    assert caught.value.kind == kind
    source.on_info(camera_info())
    assert source.camera_for(640, 480) == CAMERA


def test_a_file_wins_over_info_and_its_assumptions_are_reported():
    camera = dataclasses.replace(CAMERA, fx=600)
    source, problems = source_of(camera_info(binning_x=2), Calibration(camera, warnings=('hm',)))
    assert source.camera_for(640, 480) == camera
    assert problems['camera.assumed'].message == 'hm'


def test_a_file_without_intrinsics_leaves_them_to_info():
    source, _ = source_of(calibration=Calibration(None, np.eye(3)))
    with pytest.raises(InputError, match='file has no intrinsics'):
        source.camera()
    source.on_info(camera_info())
    assert source.camera() == CAMERA


def test_a_file_without_a_size_takes_that_of_the_images():
    guessed = dataclasses.replace(CAMERA, width=645, height=473)
    source, _ = source_of(calibration=Calibration(guessed, has_size=False))
    assert source.camera_for(640, 480) == CAMERA
    with pytest.raises(InputError, match='no image size'):
        source.camera_for(320, 240)


def test_a_principal_point_far_from_the_centre_is_reported():
    source, problems = source_of(camera_info(width=1280, height=960))
    source.camera_for(1280, 960)
    assert list(problems) == ['camera.off_centre']


@pytest.mark.parametrize('info', [None, camera_info(**ZEROS)])
def test_field_of_view_stands_in_until_there_is_a_calibration(info):
    source, problems = source_of(info, field_of_view=70)
    assert source.camera_for(640, 480) == Camera.from_field_of_view(640, 480, 70)
    assert 'approximate' in problems['camera.approximate'].message
    if info:
        assert source.camera() == Camera.from_field_of_view(640, 480, 70)
    source.on_info(camera_info())
    assert source.camera_for(640, 480) == CAMERA


def test_a_lens_is_assumed_until_it_is_measured_or_calibrated():
    source, problems = source_of(camera_info(**ZEROS))
    assert source.camera_for(640, 480) == Camera.from_field_of_view(640, 480, 70)
    assert source.is_assumed
    assert 'assumed' in problems['camera.guessed'].message
    assert source.set_measured(52.0)
    assert source.camera_for(640, 480) == Camera.from_field_of_view(640, 480, 52)
    assert not source.is_assumed
    source.on_info(camera_info())
    assert source.camera_for(640, 480) == CAMERA
    assert not source.set_measured(60.0)
    assert source.camera_for(640, 480) == CAMERA
