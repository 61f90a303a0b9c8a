"""Laws of SO(3) and the sphere, at random places and at the hard ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bearing_eqf.geometry import so3, sphere

_RNG = np.random.default_rng(0)
UNITS = np.concatenate(
    [
        np.eye(3),
        -np.eye(3),
        sphere.normalize(np.array([[1e-9, 0, -1], [1, 1, 0], [1, -1, -1e-17], [-1, -1, -1]])),
        sphere.normalize(_RNG.normal(size=(40, 3))),
    ]
)
ACROSS = sphere.normalize(sphere.project(UNITS, _RNG.normal(size=UNITS.shape)))
OTHERS = _RNG.normal(size=UNITS.shape)
BELOW_PI = [0, 1e-200, 1e-12, 1e-6, 0.3, np.pi / 2, 3, np.pi - 1e-7]
angles = pytest.mark.parametrize('angle', [*BELOW_PI, np.pi, 2 * np.pi, 50])
angles_below_pi = pytest.mark.parametrize('angle', BELOW_PI)


def assert_rotations(matrices):
    assert_allclose(so3.transpose(matrices) @ matrices - np.eye(3), 0, atol=1e-14)
    assert_allclose(np.linalg.det(matrices), 1)


def test_skew_is_the_cross_product_and_vee_its_inverse():
    assert_allclose(sphere.cross(UNITS, OTHERS), np.cross(UNITS, OTHERS), atol=1e-15)
    assert_allclose(so3.vee(so3.skew(OTHERS)), OTHERS)


@angles
def test_exp_turns_right_handed_about_its_axis(angle):
    rotations = so3.exp(angle * UNITS)
    assert_rotations(rotations)
    assert_allclose(so3.rotate(rotations, UNITS), UNITS, atol=1e-14)
    turned = np.cos(angle) * ACROSS + np.sin(angle) * np.cross(UNITS, ACROSS)
    assert_allclose(so3.rotate(rotations, ACROSS), turned, atol=1e-13)


@angles_below_pi
def test_log_inverts_exp(angle):
    assert_allclose(so3.log(so3.exp(angle * UNITS)), angle * UNITS, atol=1e-100 + 1e-14 * angle)


@angles
def test_log_gives_the_shortest_turn(angle):
    rotations = so3.exp(angle * UNITS)
    vectors = so3.log(rotations)
    assert np.linalg.norm(vectors, axis=1).max() <= np.pi + 1e-14
    assert_allclose(so3.exp(vectors), rotations, atol=1e-13)


def test_conjugation_turns_the_axis():
    turn = so3.exp(2 * ACROSS)
    conjugated = turn @ so3.exp(OTHERS) @ so3.transpose(turn)
    assert_allclose(conjugated, so3.exp(so3.rotate(turn, OTHERS)), atol=1e-14)


@angles
@pytest.mark.parametrize('scale', [1, -3])
def test_quaternions_are_hamilton_xyzw_of_any_length_and_sign(angle, scale):
    q = np.column_stack([np.sin(angle / 2) * UNITS, np.full(len(UNITS), np.cos(angle / 2))])
    rotations = so3.from_quaternion_xyzw(scale * q)
    assert_allclose(rotations, so3.exp(angle * UNITS), atol=1e-13)
    back = so3.to_quaternion_xyzw(rotations)
    assert (back[:, 3] >= 0).all()
    assert_allclose(np.abs((back * q).sum(1)), 1)


def test_orthonormalize_returns_to_the_group():
    rotations = so3.exp(OTHERS)
    drifted = rotations + np.random.default_rng(1).normal(0, 1e-9, rotations.shape)
    assert_rotations(so3.orthonormalize(drifted))
    assert_allclose(so3.orthonormalize(drifted), rotations, atol=1e-8)


@angles_below_pi
def test_sphere_exp_goes_that_far_and_log_comes_back(angle):
    points = sphere.exp(UNITS, angle * ACROSS)
    assert_allclose(np.linalg.norm(points, axis=1), 1)
    assert_allclose(sphere.angle(UNITS, points), angle, atol=2e-15)
    # Near the antipode, rounding across the great circle is magnified.
    assert_allclose(sphere.log(UNITS, points), angle * ACROSS, atol=5e-15 / (np.pi - angle))


def test_sphere_log_is_finite_at_the_antipode():
    assert np.isfinite(sphere.log(UNITS, -UNITS)).all()
    assert_allclose(sphere.angle(UNITS, -UNITS), np.pi)


def test_projection_removes_just_the_radial_part():
    assert_allclose(sphere.project(UNITS, 2 * ACROSS + 3 * UNITS), 2 * ACROSS, atol=1e-14)


def test_frame_is_a_rotation_that_takes_the_direction_to_e3():
    assert_rotations(sphere.frame(UNITS))
    assert_allclose(so3.rotate(sphere.frame(UNITS), UNITS) - sphere.E3, 0, atol=1e-15)


@pytest.mark.parametrize('shape', [(), (0,), (2, 5)])
def test_functions_batch_over_leading_axes(shape):
    def chain(unit):
        rotation = so3.exp(so3.log(sphere.frame(unit)))
        return sphere.log(unit, sphere.normalize(so3.rotate(rotation, ACROSS[0]) + unit))

    count = int(np.prod(shape))
    one_by_one = np.reshape([chain(unit) for unit in UNITS[10 : 10 + count]], (*shape, 3))
    assert_allclose(chain(UNITS[10 : 10 + count].reshape(*shape, 3)), one_by_one, atol=1e-14)
