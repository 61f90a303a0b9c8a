import dataclasses

import cv2
import numpy as np
import pytest

from bearing_eqf.camera.camera import Camera
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import InputError

pytestmark = pytest.mark.filterwarnings('error')

IDEAL = Camera(640, 480, 400, 410, 322, 236)


def variant(model, distortion, focal=400, **changes):
    return dataclasses.replace(
        IDEAL, model=model, distortion=distortion, fx=focal, fy=1.02 * focal, **changes
    )


CAMERAS = {
    'ideal': IDEAL,
    'barrel': variant('plumb_bob', (-0.3, 0.08, 0.001, -0.002, 0.0)),
    'pincushion': variant('plumb_bob', (0.9, 0.5, 0.003, 0.001), 250),
    'folding': variant('plumb_bob', (-0.4, 0, 0.002, 0.002)),
    'rational': variant('rational_polynomial', (0.5, -0.1, 1e-3, 1e-3, 0.01, 0.8, -0.05, 0.02)),
    'fisheye': variant('equidistant', (0.004, 0.001, -0.002, 0.0002), 150),
    'folding fisheye': variant('equidistant', (-0.1, 0, 0, 0), 150),
    'omni': variant('omni', (2.0, -0.15, 0.6, 0.001, -0.001), 600),
    'mirror': variant('omni', (0.8,), 150),
    'double sphere': variant('double_sphere', (-0.2, 0.6), 130),
    'flat double sphere': variant('double_sphere', (0.3, 0.4), 200),
    'rectified': variant('plumb_bob', (), rectification=so3.exp([0.02, -0.05, 0.01]).ravel()),
}
every_camera = pytest.mark.parametrize('camera', CAMERAS.values(), ids=CAMERAS)


def random_rays(count=4000):
    return sphere.normalize(np.random.default_rng(0).normal(size=(count, 3)))


def off_axis(degrees):
    return np.array([[np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))]])


@every_camera
def test_every_ray_that_lands_in_the_image_comes_back(camera):
    rays = random_rays()
    pixels = camera.project(rays)
    seen = camera.contains(pixels)
    assert seen.sum() > 200
    assert sphere.angle(camera.unproject(pixels[seen]), rays[seen]).max() < 1e-6


@every_camera
def test_pixels_give_unit_rays_that_project_back(camera):
    pixels = np.random.default_rng(1).uniform(0, (640, 480), (2000, 2))
    rays = camera.unproject(pixels)
    valid = np.isfinite(rays).all(axis=1)
    assert valid.mean() > 0.3
    assert np.isnan(rays[~valid]).all()
    np.testing.assert_allclose(np.linalg.norm(rays[valid], axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(camera.project(7 * rays[valid]), pixels[valid], atol=1e-5)


@every_camera
def test_empty_and_meaningless_input(camera):
    assert camera.project(np.zeros((0, 3))).shape == (0, 2)
    assert camera.unproject(np.zeros((0, 2))).shape == (0, 3)
    assert np.isnan(camera.project([[0, 0, 0], [0, 0, -1], [np.nan, 0, 1], [np.inf, 0, 1]])).all()
    rays = camera.unproject([[np.nan, 5], [5, np.inf], [camera.cx, camera.cy]])
    assert np.isnan(rays[:2]).all()
    assert rays[2, 2] > 0.99


@pytest.mark.parametrize('name', ['barrel', 'pincushion', 'rational', 'fisheye'])
def test_projection_agrees_with_opencv(name):
    camera = CAMERAS[name]
    rays = random_rays()
    rays = rays[rays[:, 2] > 0.7]
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    project = cv2.fisheye.projectPoints if name == 'fisheye' else cv2.projectPoints
    zero = np.zeros((3, 1))
    expected, _ = project(rays[:, None], zero, zero, matrix, np.array(camera.distortion))
    np.testing.assert_allclose(camera.project(rays), expected.reshape(-1, 2), atol=1e-8)


def test_rays_beyond_ninety_degrees_follow_the_closed_forms():
    angle = np.radians(110)
    stereographic = np.tan(angle / 2)
    for camera, radius in [
        (variant('equidistant', (), 100), angle),
        (variant('omni', (1.0,), 100), stereographic),
        (variant('double_sphere', (0.0, 0.5), 100), 2 * stereographic),
        (variant('double_sphere', (0.6, 0.0), 100), np.sin(angle) / (np.cos(angle) + 0.6)),
    ]:
        np.testing.assert_allclose(camera.project(off_axis(110)), [[322 + 100 * radius, 236]])


def test_the_domain_ends_where_the_distortion_folds_back():
    # r (1 − 0.4 r²) peaks at r = 0.913, which is 42.4° off the axis, with the value 0.6086.
    camera = variant('plumb_bob', (-0.4, 0, 0, 0))
    assert np.isfinite(camera.project(off_axis(42))).all()
    assert np.isnan(camera.project(off_axis(43))).all()
    assert np.isfinite(camera.unproject([[322 + 400 * 0.608, 236]])).all()
    assert np.isnan(camera.unproject([[322 + 400 * 0.61, 236]])).all()


def test_contains_and_field_of_view():
    pixels = [[0, 0], [639, 479], [640, 10], [5, 5], [np.nan, 5]]
    assert IDEAL.contains(pixels).tolist() == [True, True, False, True, False]
    assert IDEAL.contains(pixels, margin=2).tolist() == [False, False, False, True, False]
    edges = Camera.from_field_of_view(640, 480, 70).unproject([[-0.5, 239.5], [639.5, 239.5]])
    assert np.degrees(sphere.angle(*edges)) == pytest.approx(70)


def test_equal_values_make_equal_cameras():
    one, other = variant('omni', np.array([1.0])), variant('omni', [1])
    one.project(random_rays(3))
    assert one == other
    assert hash(one) == hash(other)
    assert one != variant('omni', [1.1])


@pytest.mark.parametrize(
    'changes, cause',
    [
        ({'fx': 0}, 'focal'),
        ({'cy': np.nan}, 'finite'),
        ({'width': 0}, 'size'),
        ({'model': 'fov'}, 'not one of'),
        ({'distortion': (0.1, 0.2)}, '4 or 5'),
        ({'model': 'omni', 'distortion': (-1,)}, 'xi'),
        ({'model': 'double_sphere', 'distortion': (0, 1.5)}, 'alpha'),
        ({'rectification': (1, 0, 0, 0, 1, 0, 0, 0, -1)}, 'rotation'),
    ],
)
def test_invalid_cameras_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        dataclasses.replace(IDEAL, **changes)
