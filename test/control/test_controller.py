import dataclasses

import numpy as np
import pytest

from bearing_eqf.config import Config
from bearing_eqf.control.controller import Controller
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Estimate
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator, Truth

SQUARE = sphere.normalize(np.array([[-1.0, -1, 9], [1, -1, 9], [1, 1, 9], [-1, 1, 9]]))
TURNED = SQUARE @ so3.exp([0.1, -0.2, 0])
LINE = sphere.normalize(np.array([[-1.0, 1, 9], [0, 1, 9], [1, 1, 9]]))
BODY = {'frame_id': 'base_link', 'rotation_from_camera': [-0.5, 0.5, -0.5, 0.5]}
STILL = {'shake': 0, 'camera_motion': 0, 'target_motion': 0}


def settings(**values):
    return Config().updated({f'ibvs.{name}': value for name, value in values.items()}).ibvs


def estimate(directions, **changes):
    directions = np.array(directions, float).reshape(-1, 3)
    zeros = np.zeros(len(directions))
    velocity = np.zeros_like(directions)
    plain = Estimate(0, np.arange(len(zeros)), directions, velocity, zeros + 1e-3, zeros, zeros)
    return dataclasses.replace(plain, **changes)


def servoing(goal=None, **values):
    controller = Controller(settings(enabled=True, **values))
    if goal is not None:
        controller.store_goal(estimate(goal))
    return controller


def close_loop(controller, bias=(0, 0, 0), **fields):
    """Servo on the truth. Returns the simulator and every Truth."""
    simulator = Simulator(Scenario(imu_rate=50, **fields))
    controller.store_goal(estimate(simulator.goal_bearings().directions))
    to_output = so3.from_quaternion_xyzw(controller.settings.rotation_from_camera or (0, 0, 0, 1))
    history = []
    for _, item in simulator.events(render=False):
        if isinstance(item, Truth):
            history.append(item)
            stamps = (item.stamp_ns - 10**6, item.stamp_ns)
            before, now = (simulator.pose(stamp).rotation for stamp in stamps)
            directions = item.everything.directions
            earlier = simulator.truth(stamps[0]).directions @ before.T @ now
            velocity = (directions - earlier) / 1e-3 + np.cross(bias, directions)
            linear, angular, reason = controller.command(estimate(directions, velocity=velocity), 0)
            assert not reason
            linear = linear + np.cross(angular, controller.settings.camera_position)
            simulator.command(linear @ to_output, angular @ to_output)
    return simulator, history


def pointing_errors(history):
    centroids = np.array([truth.everything.directions.sum(0) for truth in history])
    return sphere.angle(sphere.normalize(centroids), sphere.E3)


@pytest.mark.parametrize('turn', [(0.3, -0.4, 0.2), (0, np.pi, 0)])
@pytest.mark.parametrize('values', [{}, {**BODY, 'axes': 'yz'}])
def test_pointing_converges_also_from_behind(turn, values):
    _, history = close_loop(servoing(gain=4, **values), duration=4, initial_rotation=turn, **STILL)
    assert pointing_errors(history)[-1] < 1e-3


def test_yaw_alone_centres_the_target_and_leaves_the_height():
    _, history = close_loop(
        servoing(axes='z', **BODY), duration=4, initial_position=(1, 0.5, 0), **STILL
    )
    x, y, z = history[-1].everything.directions.mean(0)
    assert abs(x) < 1e-3
    assert y / z == pytest.approx(-0.5 / np.hypot(1, 2), abs=0.003)


def test_feed_forward_follows_a_moving_target():
    runs = (close_loop(servoing(feed_forward=w), duration=5, shake=0)[1] for w in (0, 1))
    without, with_it = (pointing_errors(history)[100:].mean() for history in runs)
    assert with_it < without / 5


def test_gyro_bias_leaves_the_documented_offset():
    _, history = close_loop(servoing(gain=4), bias=(0.048, 0.064, 0.5), duration=2, **STILL)
    assert pointing_errors(history)[-1] == pytest.approx(0.08 / 4, rel=0.02)


@pytest.mark.parametrize(
    'values', [{}, {'range': 1}, {'range': 4}, {**BODY, 'camera_position': [0.3, 0.1, -0.1]}]
)
def test_pose_converges_and_keeps_the_target_in_view(values):
    offset = {'initial_position': (0.5, -0.3, -0.6), 'initial_rotation': (0.1, -0.3, 0.5)}
    controller = servoing(mode='pose', **values)
    simulator, history = close_loop(controller, duration=8, target='poster', **offset, **STILL)
    rotation, position = simulator.pose(history[-1].stamp_ns)
    assert np.linalg.norm(position) < 0.02
    assert np.linalg.norm(so3.log(rotation)) < 0.01
    assert all(len(truth.bearings.ids) == 4 for truth in history)


def test_it_starts_disabled():
    controller = Controller(settings())
    assert controller.command(estimate(TURNED), 0).reason.startswith('disabled')
    controller.enable(True)
    assert controller.command(estimate(TURNED), 0).angular.any()
    controller.enable(False)
    assert not controller.command(estimate(TURNED), 0).angular.any()


@pytest.mark.parametrize('mode', ['pointing', 'pose'])
@pytest.mark.parametrize(
    ('view', 'reason'),
    [
        (None, 'lost'),
        (estimate([]), 'lost'),
        (estimate(TURNED, stamp_ns=-(10**9)), 'stale'),
        (estimate(TURNED, stamp_ns=10**9), 'future stamp'),
        (estimate(TURNED, age=np.full(4, 2.5)), 'stale detection'),
        (estimate(TURNED, age=np.full(4, np.nan)), 'stale detection'),
        (estimate(TURNED, sigma=np.full(4, 0.1)), 'too uncertain'),
        (estimate(TURNED, sigma=np.full(4, np.nan)), 'too uncertain'),
        (estimate(TURNED * np.nan), 'invalid'),
        (estimate(TURNED * 0), 'invalid'),
        (estimate(TURNED * 1e300), 'invalid'),
        (estimate(TURNED, velocity=np.full((4, 3), np.inf)), 'invalid'),
        (estimate([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]), 'degenerate'),
    ],
)
def test_a_bad_view_stops_it_and_cannot_be_the_goal(mode, view, reason):
    controller = servoing(SQUARE, mode=mode)
    before = controller.command(estimate(TURNED), 0)
    command = controller.command(view, 0)
    assert command.reason.split(':')[0] == reason
    assert not np.any(command[:2])
    with pytest.raises(InputError, match=reason):
        controller.store_goal(view, 0)
    np.testing.assert_array_equal(controller.command(estimate(TURNED), 0)[:2], before[:2])


def test_pose_needs_a_goal_and_three_of_its_features_off_a_line():
    assert servoing(mode='pose').command(estimate(TURNED), 0).reason.startswith('no goal')
    controller = servoing(SQUARE, mode='pose')
    for ids in ([2, 3, 4, 5], [6, 7, 8, 9]):
        assert 'too few' in controller.command(estimate(TURNED, ids=np.array(ids)), 0).reason
    assert 'in a line' in controller.command(estimate(LINE), 0).reason


@pytest.mark.parametrize('mode', ['pointing', 'pose'])
def test_features_are_matched_by_id_and_bad_ones_left_out(mode):
    view = estimate([TURNED[0], *SQUARE[1:], TURNED[1]], sigma=np.array([1, 0, 0, 0, 0]))
    command = servoing(SQUARE, mode=mode).command(view, 0)
    assert not command.reason
    np.testing.assert_allclose(command[:2], 0, atol=1e-9)


def test_a_goal_outlives_other_settings_and_can_be_kept_as_a_parameter():
    controller = servoing()
    goal = controller.store_goal(estimate(TURNED))
    controller.settings = settings(gain=5)
    for holder in (controller, Controller(settings(enabled=True, mode='pose', goal=goal))):
        command = holder.command(estimate(TURNED), 0)
        assert not command.reason
        np.testing.assert_allclose(command[:2], 0, atol=1e-9)


def test_a_target_to_the_right_turns_the_body_clockwise():
    right = estimate([np.sin(0.1), 0, np.cos(0.1)])
    np.testing.assert_allclose(servoing(**BODY).command(right, 0).angular, [0, 0, -0.2], atol=1e-9)
    assert 'ibvs.axes' in servoing(axes='z').command(right, 0).reason


@pytest.mark.parametrize('mode', ['pointing', 'pose'])
@pytest.mark.parametrize('axes', ['xyz', 'yz', 'z'])
def test_any_view_gives_a_command_within_the_limits(mode, axes):
    rng = np.random.default_rng(0)
    controller = servoing(SQUARE, mode=mode, axes=axes, gain=100, **BODY)
    for directions in [-SQUARE, *sphere.normalize(rng.normal(size=(50, 4, 3)))]:
        view = estimate(directions, velocity=rng.normal(0, 50, (4, 3)))
        linear, angular, _ = controller.command(view, 0)
        assert np.linalg.norm(linear) <= 0.5 + 1e-9
        assert np.linalg.norm(angular) <= 1.5 + 1e-9
        assert not angular[: 3 - len(axes)].any()


@pytest.mark.parametrize(
    ('values', 'named'),
    [
        ({'goal': [1, 0, 1]}, 'ibvs.goal'),
        ({'goal': [1.5, 0, 0, 1]}, 'ibvs.goal'),
        ({'goal': [1, 0, 0, 0]}, 'ibvs.goal'),
        ({'goal': [1, 0, 0, 1, 1, 0, 1, 0]}, 'ibvs.goal'),
        ({'rotation_from_camera': [0, 0, 0, 0]}, 'unit quaternion'),
        ({'frame_id': 'base_link'}, 'ibvs.rotation_from_camera'),
        ({'rotation_from_camera': [1, 0, 0, 0]}, 'Set ibvs.frame_id'),
    ],
)
def test_bad_settings_are_refused(values, named):
    with pytest.raises(InputError, match=named):
        Controller(settings(**values))


@pytest.mark.parametrize(('sigma', 'kept'), [(0.1, True), (0.5, False), (np.nan, False)])
def test_one_doubtful_corner_does_not_move_the_centroid(sigma, kept):
    view = estimate(SQUARE, sigma=np.array([sigma, 0, 0, 0]))
    expected = servoing().command(estimate(SQUARE if kept else SQUARE[1:]), 0)
    assert np.allclose(servoing().command(view, 0).angular, expected.angular)
    assert np.any(np.abs(expected.angular) > 0.01) != kept
