import numpy as np
import pytest

from bearing_eqf.control import ibvs
from bearing_eqf.geometry import so3, sphere


def test_interaction_matrix_matches_finite_differences():
    rng = np.random.default_rng(0)
    points = rng.normal(0, 2, (50, 3))  # all round the camera
    matrix = ibvs.interaction_matrix(sphere.normalize(points), np.linalg.norm(points, axis=1))
    for column, step in enumerate(1e-6 * np.eye(6)):
        ahead, behind = (sphere.normalize((points - t[:3]) @ so3.exp(t[3:])) for t in (step, -step))
        np.testing.assert_allclose(matrix[:, :, column], (ahead - behind) / 2e-6, atol=1e-7)


def test_damped_inverse_is_exact_where_it_can_be_and_bounded_where_not():
    matrix = np.diag([1.0, 0.01, 0.0])
    np.testing.assert_allclose(ibvs.damped_solve(matrix, np.ones(3), 0.01), [1, 50, 0], rtol=1e-3)


@pytest.mark.parametrize('axes', [(0, 1, 2), (0, 1)])
def test_the_pointing_angle_decays_at_the_gain_all_over_the_sphere(axes):
    goal = sphere.normalize(np.array([0.3, -0.4, 1]))
    bearings = sphere.normalize(np.random.default_rng(1).normal(size=(50, 3)))
    for bearing in [*bearings, -goal, goal]:
        rate = ibvs.pointing_rate(bearing, goal, np.zeros(3), 2.0, axes)
        after = sphere.angle(bearing @ so3.exp(1e-6 * rate), goal)
        angle = sphere.angle(bearing, goal)
        assert (after - angle) / 1e-6 == pytest.approx(-2 * angle, abs=1e-3)
        assert not np.delete(rate, axes).any()


@pytest.mark.parametrize('axes', [(0, 1, 2), (0, 1)])
def test_feed_forward_holds_a_bearing_at_its_goal(axes):
    goal = sphere.normalize(np.array([0.3, -0.4, 1]))
    velocity = sphere.project(goal, np.array([0.2, 0.5, -0.1]))
    rate = ibvs.pointing_rate(goal, goal, velocity, 2.0, axes)
    np.testing.assert_allclose(np.cross(rate, goal), velocity, atol=1e-12)


@pytest.mark.parametrize('elevation', [0.0, 1.0, -1.3])
@pytest.mark.parametrize('azimuth', [0.2, -2.5, np.pi])
def test_yaw_follows_the_azimuth_at_any_elevation(azimuth, elevation):
    bearing = so3.exp([0, 0, azimuth]) @ [np.cos(elevation), 0, np.sin(elevation)]
    velocity = np.cross([0, 0, 0.3], bearing)
    rate = ibvs.pointing_rate(bearing, np.array([0.8, 0, -0.6]), velocity, 2.0, [2])
    np.testing.assert_allclose(rate, [0, 0, 2 * azimuth + 0.3])


def test_yaw_rests_for_a_target_on_its_axis():
    overhead = sphere.normalize(np.array([-1e-4, 1e-4, 1]))
    rate = ibvs.pointing_rate(overhead, np.array([1.0, 0, 0]), np.array([0.1, 0, 0]), 2.0, [2])
    assert np.abs(rate).max() < 0.01


def test_pose_twist_recovers_a_small_motion_of_a_body_with_a_lever_arm():
    directions = sphere.normalize(np.random.default_rng(2).normal(size=(6, 3)))
    lever, motion = np.array([0.5, -0.2, 0.3]), 1e-5 * np.array([1.0, -2, 3, 2, 1, -1])
    points = lever + 3 * directions
    goals = sphere.normalize((points - motion[:3]) @ so3.exp(motion[3:]) - lever)
    twist = ibvs.pose_twist(directions, goals, 3.0, 1e-4, lever, (0, 1, 2))
    np.testing.assert_allclose(twist, motion, rtol=1e-3)


def test_limits_keep_the_direction():
    twist = np.array([3.0, 0, 4, 0, 1, 0])
    np.testing.assert_allclose(ibvs.limited(twist, 1, 1), twist / 5)
    np.testing.assert_allclose(ibvs.limited(twist, 1, 0.1), twist / 10)
    np.testing.assert_allclose(ibvs.limited(twist, 9, 9), twist)
