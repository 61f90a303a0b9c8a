"""Pads, ranges and the choice of the primary target, on estimates that are made by hand."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf import Config, Estimate, InputError, Status
from bearing_eqf.control.controller import Controller
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import Health
from bearing_eqf.target.primary import ORIGIN_ID, PrimaryTarget
from flights import Flight

LAYOUT = [3, 0.5, 0.4, 0.1, 20, 0.06, 0.02, -0.01]
IDS = np.r_[12:16, 80:84]
SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2
POINTS = np.vstack([0.5 * SQUARE + (0.4, 0.1, 0), 0.06 * SQUARE + (0.02, -0.01, 0)])
LARGE, SMALL, BOTH = slice(0, 4), slice(4, 8), slice(0, 8)
FACING, STILL = np.diag([1.0, -1, -1]), np.eye(3)


def make_primary(**values):
    config = Config().updated({name.replace('_', '.', 1): value for name, value in values.items()})
    health = Health()
    return PrimaryTarget(config, health), health


def estimate(time, ids, places, status=Status.DETECTED, sigma=5e-4, age=0.03, **more):
    zeros = np.zeros(len(ids))
    rays = sphere.normalize(np.array(places, float).reshape(-1, 3))
    columns = rays, 0 * rays, zeros + sigma, zeros + age, (zeros + status).astype(np.uint8)
    return Estimate(10**9 + round(time * 1e9), np.array(ids, int), *columns, **more)


def pad_view(time, which=BOTH, position=(0.2, -0.1, 2.0), tilt=(0.2, -0.3, 0.5), noise=0.0, **more):
    places = POINTS @ (so3.exp(tilt) @ FACING).T + position
    rng = np.random.default_rng(round(time * 25))  # the noise changes with each frame
    return estimate(time, IDS[which], rng.normal(sphere.normalize(places), noise)[which], **more)


def follow(primary, views):
    return [(primary.mark(view, STILL), primary.target()) for view in views]


def times(start, end):
    return np.arange(start, end, 0.01)


def degrees_off(target, position=(0.2, -0.1, 2.0)):
    return np.degrees(sphere.angle(target.bearing, sphere.normalize(np.array(position))))


@pytest.mark.parametrize('which', [LARGE, SMALL, BOTH], ids=['large', 'small', 'both'])
@pytest.mark.parametrize('position', [(0.2, -0.1, 2.0), (2.0, 0.3, -0.4)], ids=['ahead', 'fisheye'])
def test_any_marker_gives_the_origin_and_the_pose(which, position):
    tilt = (0.2, -0.3, 0.5) if position[2] > 0 else (0, 1.5, 0)
    [(marked, target)] = follow(
        make_primary(target_markers=LAYOUT)[0], [pad_view(0, which, position, tilt)]
    )
    assert target.position == pytest.approx(position, abs=1e-4)
    assert target.rotation == pytest.approx(so3.exp(tilt) @ FACING, abs=1e-3)
    assert marked.ids[marked.primary].tolist() == [ORIGIN_ID]
    assert marked.range[-1] == pytest.approx(np.linalg.norm(position), abs=1e-4)
    assert marked.range.min() > 1


def test_the_origins_velocity_is_that_of_the_rigid_pad():
    now, later = pad_view(0, LARGE), pad_view(0, LARGE, (0.2003, -0.1, 1.999))
    moving = dataclasses.replace(now, velocity=(later.directions - now.directions) / 1e-3)
    [(marked, _)] = follow(make_primary(target_markers=LAYOUT)[0], [moving])
    before, after = sphere.normalize(np.array([(0.2, -0.1, 2.0), (0.2003, -0.1, 1.999)]))
    assert marked.velocity[-1] == pytest.approx((after - before) / 1e-3, abs=1e-3)


def test_the_hand_over_makes_no_step_though_the_layout_is_measured_roughly():
    primary, health = make_primary(target_markers=[3, 0.5, 0.405, 0.1, *LAYOUT[4:]])
    views = [pad_view(t, LARGE if t < 1 else BOTH if t < 2 else SMALL) for t in times(0, 3)]
    errors = np.array([degrees_off(target) for _, target in follow(primary, views)])
    assert errors[50] > 0.1 and errors[-1] < 0.01
    assert np.abs(np.diff(errors)).max() < 0.04
    assert not health.problems


@pytest.mark.parametrize('distance', [1.0, 4.0])
@pytest.mark.parametrize('corner', range(4))
@pytest.mark.parametrize('heading', [0, 1, 2.3, 4])
def test_a_corner_that_drifts_alone_is_held_by_the_shape(distance, corner, heading):
    position = (0.2, -0.1, distance)
    views = [pad_view(t, LARGE, position, noise=1e-4) for t in times(0, 1)]
    for time in times(1, 2):
        view = pad_view(time, LARGE, position, noise=1e-4, status=Status.FLOW, sigma=1e-3)
        drift = 0.15 / distance * (time - 1) * np.array([np.cos(heading), np.sin(heading), 0])
        view.directions[corner] = sphere.normalize(view.directions[corner] + drift)
        views.append(view)
    marked, target = follow(make_primary(target_markers=LAYOUT)[0], views)[-1]
    true = pad_view(0, LARGE, position).directions
    assert np.degrees(sphere.angle(marked.directions[:4], true)).max() < 0.15
    assert degrees_off(target, position) < 0.15
    assert np.linalg.norm(target.position) == pytest.approx(np.linalg.norm(position), rel=0.01)


def test_a_distant_pad_keeps_one_tilt_and_takes_the_right_one_when_it_shows():
    primary, _ = make_primary(target_markers=LAYOUT)
    far, tilt = (0, 0, 8.0), (0.6, 0, 0)
    views = [pad_view(0, LARGE, far, (-0.6, 0, 0))]  # the first view is of the mirrored one
    views += [pad_view(t, LARGE, far, tilt, noise=3e-4) for t in times(0.01, 8)]
    normals = np.array([target.rotation[:, 2] for _, target in follow(primary, views)])
    is_right = normals @ (so3.exp(tilt) @ FACING)[:, 2] > np.cos(0.1)
    assert not is_right[0] and is_right[400:].all()
    assert np.count_nonzero(np.diff(np.sign(normals[:, 1]))) == 1


@pytest.mark.parametrize(
    'wrong',
    [[3, 0.5, 0.4, -0.1], [3, 0.5, -0.4, 0.1], [3, 0.3, 0.4, 0.1], [3, 500, 400, 100]],
    ids=['y down', 'x mirrored', 'side', 'millimetres'],
)
def test_a_layout_that_does_not_fit_is_reported_and_gives_nothing(wrong):
    primary, health = make_primary(target_markers=[*wrong, *LAYOUT[4:]])
    views = [pad_view(t, BOTH if t < 1 else SMALL) for t in times(0, 2)]
    assert not any(target or marked.range is not None for marked, target in follow(primary, views))
    assert 'target.markers' in health.problems['target.layout'].message


@pytest.mark.parametrize(
    ('markers', 'words'),
    [
        ([3, 0.5, 0, 0, 20, 0.1], r'Entry 2 .*\[20.0, 0.1\].* fewer than four'),
        ([3, 0.5, 0, 0, 3, 0.1, 1, 1], 'Entry 2 .* repeats the id 3'),
        ([3, 0, 0, 0], 'Entry 1 .* side of zero'),
        ([0.5, 3, 0, 0], 'Entry 1 .* no whole number'),
    ],
)
def test_a_malformed_layout_is_refused_by_its_entry(markers, words):
    with pytest.raises(InputError, match=words):
        Config().updated({'target.markers': markers})


def test_a_boxs_height_gives_its_range():
    primary, _ = make_primary(detector_type='color', target_height=1.8)
    size = np.array([[0.1, 2 * np.arctan(0.9 / 12)]])
    [(marked, target)] = follow(primary, [estimate(0, [0], [0, 0.6, 0.8], size=size)])
    assert target.position == pytest.approx([0, 7.2, 9.6])
    assert target.rotation is None and marked.range == pytest.approx([12])


@pytest.mark.parametrize(('target', 'side'), [('aruco', 0.3), ('poster', 0.6)])
def test_a_marker_or_a_picture_of_known_size_gives_its_range(target, side, tmp_path):
    flight = Flight({'detector.type': 'none'}, target=target, duration=1)
    values = flight.simulator.parameters(tmp_path) | {'target.width': side, 'target.height': side}
    flight = Flight(values | {'detector.max_rate': 10}, target=target, duration=1)
    flight._score = lambda estimate: None
    flight.play()
    true = flight.simulator.truth(flight.pipeline.observer.clock.now_ns).directions
    sides = sphere.angle(true, np.roll(true, 1, 0))
    assert np.linalg.norm(flight.pipeline.primary.target().position) == pytest.approx(
        side / sides.max(), rel=0.04
    )


def test_the_bearing_is_withheld_past_its_sigma_but_the_choice_stands():
    primary, _ = make_primary(detector_type='color', target_max_sigma=0.02)
    sure, unsure = follow(primary, [estimate(0, [0], sphere.E3, sigma=s) for s in (0.019, 0.021)])
    assert sure[1] and not unsure[1]
    assert unsure[0].primary.all()


def crowd(primary, newcomer, **more):
    """Feature 0 is the target beside 1 for a second, and then is missed while 2 appears."""
    here, bystander = [0, 0, 1], [0.05, 0, 1]
    views = [estimate(t, [0, 1], [here, bystander]) for t in times(0, 1)]
    for time in times(1, 2):
        view = estimate(time, [0, 1, 2], [here, bystander, newcomer], **more)
        view.status[0], view.age[0] = Status.COASTING, time - 0.96
        views.append(view)
    marked = follow(primary, views)[-1][0]
    return marked.ids[marked.primary].tolist()


def test_a_target_that_comes_back_under_a_new_id_is_taken_up_and_no_stranger():
    assert crowd(make_primary(detector_type='external')[0], [0.1, 0.1, 1]) == [2]
    assert crowd(make_primary(detector_type='external')[0], [0.9, 0, 1]) == [0]
    assert crowd(make_primary(detector_type='external', target_ids=[0])[0], [0.1, 0.1, 1]) == [0]


def test_another_marker_is_never_taken_for_a_lost_one():
    primary, _ = make_primary()
    views = [pad_view(t, LARGE if t < 1 else SMALL) for t in times(0, 6)]
    assert not any(target for _, target in follow(primary, views)[100:])


def test_pose_mode_takes_the_measured_range():
    def speed(position, **values):
        config = Config().updated({'ibvs.mode': 'pose', 'ibvs.enabled': True, **values})
        controller, primary = Controller(config.ibvs), PrimaryTarget(config, Health())
        controller.store_goal(pad_view(0, LARGE, position))
        moved = primary.mark(pad_view(0, LARGE, np.multiply(position, 1.02)), STILL)
        return np.linalg.norm(controller.command(moved, moved.stamp_ns).linear)

    near = (-0.4, 0.1, 0.6)
    told = speed(
        near,
        **{
            'ibvs.range': np.linalg.norm(
                POINTS[LARGE] @ (so3.exp((0.2, -0.3, 0.5)) @ FACING).T + near, axis=1
            ).mean()
        },
    )
    assert speed(near, **{'target.markers': LAYOUT}) == pytest.approx(told, rel=0.05)
    assert speed(near) > 2 * told


def test_the_output_frame_may_come_from_tf():
    named = {'ibvs.enabled': True, 'ibvs.frame_id': 'base_link'}
    quaternion, view = [-0.5, 0.5, -0.5, 0.5], pad_view(0, LARGE)
    told = Controller(Config().updated(named | {'ibvs.rotation_from_camera': quaternion}).ibvs)
    waiting = Controller(Config().updated(named).ibvs, has_tf=True)
    assert waiting.command(view, view.stamp_ns).reason.startswith('no frame')
    waiting.mount(so3.from_quaternion_xyzw(quaternion), np.zeros(3))
    assert waiting.command(view, view.stamp_ns).angular == pytest.approx(
        told.command(view, view.stamp_ns).angular
    )
