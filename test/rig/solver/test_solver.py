"""The calibration's maths, on rays with known noise."""

import numpy as np
import pytest

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import InputError
from bearing_eqf.rig.solver.epipolar import Epipolar, fit_pure_rotations, typical
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.pairs import PairTracker
from bearing_eqf.rig.solver.resumable import run_to_completion
from bearing_eqf.rig.solver.solve import require_useful, solve
from bearing_eqf.rig.solver.visual_rotation import estimate_visual_rotations
from rig_scenes import BIAS, MOUNTING, STILL, WALL, Walk, degrees_between, waves

SECONDS = 4


def solved(walk, gyro=None):
    views = run_to_completion(estimate_visual_rotations(walk.pairs(SECONDS, corners=25)))
    solution = run_to_completion(solve(views, gyro or walk.gyro(SECONDS), [0.0]))
    require_useful(solution)
    return solution


def test_gyro_log_integrates_a_ramp_exactly_and_knows_its_gaps():
    times = np.delete(np.arange(0, 1, 0.01), slice(50, 60))
    log = GyroLog(times, times[:, None] * [1.0, 2, 3])
    assert log.integral(np.array([0.333])) == pytest.approx(0.333**2 / 2 * np.array([[1, 2, 3]]))
    start = np.array([-0.1, 0.1, 0.45, 0.52, 0.7, 0.95])
    assert log.covers(start, start + 0.06).tolist() == [False, True, False, False, True, False]


def test_with_parallax_only_the_true_rotation_meets_the_epipolar_constraint():
    walk = Walk()
    pairs = walk.pairs(2, noise=1e-6)

    def misfit(turns):
        epipolar = Epipolar(len(pairs))
        return min(typical(epipolar.linearize(pairs.rays, so3.exp(turns)).misfit) for _ in range(4))

    assert misfit(walk.turn(*pairs.times)) < 2e-6
    assert misfit(fit_pure_rotations(pairs.rays)) > 1e-4


@pytest.mark.parametrize('width', [188, 564, 1128])
def test_rays_from_shrunken_images_follow_the_turn(width):
    walk = Walk(position=STILL, camera=Camera.from_field_of_view(width, width // 2, 75))
    tracker = PairTracker(walk.frame(0), walk.camera, 20_000, 40)
    before, after = tracker.follow(walk.frame(0.05), walk.camera).rays
    errors = sphere.angle(before @ so3.exp(walk.turn(0, 0.05)), after)
    assert len(errors) > 25
    assert np.median(errors) < 0.001


@pytest.mark.parametrize('shape', [(1, 1), (8, 300), (2, 40_000), (120, 188)])
def test_tiny_and_blank_images_give_no_corners(shape):
    frame = Frame(1, np.full(shape, 90, np.uint8))
    tracker = PairTracker(frame, Walk().camera, 20_000, 40)
    assert len(tracker.follow(frame, Walk().camera)) == 0


@pytest.mark.parametrize(
    ('walk', 'offset', 'gain'),
    [
        pytest.param(Walk(), 0.5, 1, id='parallax'),
        pytest.param(Walk(position=STILL), -0.5, 57.29578, id='pure rotation in deg/s'),
        pytest.param(Walk(position=STILL, pivot=2, walls=WALL), 0.07, 1, id='orbit of a plane'),
        pytest.param(Walk(waves(3, (0.5, 0.5, 0)), STILL), 0, 1, id='pan and tilt'),
    ],
)
def test_the_answer_is_within_its_bounds(walk, offset, gain):
    solution = solved(walk, walk.gyro(SECONDS, offset, gains=gain))
    rig, bounds = solution.rig, solution.bounds
    assert degrees_between(rig.rotation, MOUNTING) < np.degrees(bounds.rotation) < 0.7
    assert abs(rig.offset - offset) < bounds.offset < 0.001
    assert abs(rig.scale * gain - 1) < bounds.scale < 0.02
    assert np.linalg.norm(rig.bias - BIAS) < bounds.bias < 0.01


def coning(time):
    return 0.1 * np.stack([np.cos(5 * time), np.sin(5 * time), 0 * time], -1)


def steady(time):
    return np.multiply.outer(time, [0.1, 0.3, 0])


@pytest.mark.parametrize(
    ('walk', 'gyro', 'kinds'),
    [
        (Walk(STILL, STILL), None, 'still'),
        (Walk(steady, STILL), None, 'constant_rate'),
        (Walk(STILL), None, 'constant_rate'),
        (Walk(waves(3, (0, 0.5, 0))), None, 'one_axis'),
        (Walk(coning), None, 'ambiguous'),
        (Walk(waves(3, 0.04, 0.1, 0.5)), None, 'uncertain ambiguous'),
        (Walk(), Walk(waves(5, 0.5)).gyro(SECONDS), 'unrelated'),
        (Walk(), Walk().gyro(SECONDS, gains=(1, -1, 1)), 'mirrored'),
        (Walk(), Walk().gyro(SECONDS, offset=100), 'no_overlap'),
    ],
)
def test_it_refuses_what_the_motion_does_not_determine(walk, gyro, kinds):
    with pytest.raises(InputError) as refusal:
        solved(walk, gyro)
    assert refusal.value.kind.removeprefix('calibrate.') in kinds.split()


def test_gentle_motion_gives_a_rough_rig_with_bounds_that_hold():
    solution = solved(Walk(waves(4, 0.1, 0.1, 0.5)))
    rig, bounds = solution.rig, solution.bounds
    assert not solution.is_narrow
    assert degrees_between(rig.rotation, MOUNTING) < np.degrees(bounds.rotation) < 2.5
    assert abs(rig.offset) < bounds.offset
