"""Rendered images, the pipeline, the controller and the moving camera, without ROS."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf.geometry import so3
from bearing_eqf.sim.scenario import SERVO, Scenario
from bearing_eqf.sim.simulator import Simulator
from benchmarks import servo
from benchmarks.closed_loop import Trace, close_loop


def test_pointing_converges_on_a_moving_marker():
    trace = close_loop(Simulator(dataclasses.replace(SERVO, duration=2)), {'ibvs.gain': 5})
    errors = np.degrees(trace.errors)
    assert errors[0] > 15
    assert errors[trace.times > 1.2].max() < 2
    assert trace.in_view.all()


def test_pose_converges_to_the_goal_view():
    scenario = dataclasses.replace(
        SERVO, duration=4, shake=0, camera_motion=0, target_motion=0, target_size=0.6
    )
    simulator = Simulator(scenario)
    goal = simulator.goal_bearings()
    flat = np.column_stack([goal.ids, goal.directions]).ravel().tolist()
    close_loop(simulator, {'ibvs.mode': 'pose', 'ibvs.goal': flat})
    first, last = (simulator.pose(simulator.start_ns + s * 10**9) for s in (0, 4))
    assert np.linalg.norm(first.position) > 0.5
    assert np.linalg.norm(last.position) < 0.03
    assert np.degrees(np.linalg.norm(so3.log(last.rotation))) < 1


def test_filter_beats_held_detections_and_points_through_an_outage(monkeypatch):
    monkeypatch.setattr(servo, 'OUTAGES', [(2.0, 3.0)])
    scene = Scenario(shake=0.3, target_motion=1.0)
    held = servo.fly(scene, servo.FEEDS['Held detection'], 4, 0, 3.3)
    filtered = servo.fly(scene, servo.FEEDS['Filtered'], 20, 0, 3.3)
    steady = (held.times > 1) & (held.times < 2)
    assert np.linalg.norm(filtered.errors[steady]) < np.linalg.norm(held.errors[steady]) / 3
    assert np.degrees(filtered.errors[filtered.times > 2].max()) < 3


def test_benchmark_scores_the_steady_stretch_and_the_outages_apart():
    times = np.arange(0, 15, 0.01)
    errors = np.radians(np.select([times < 2, times < 10, times < 12], [50, 1, 7], 3))
    trace = Trace(times, errors, (times < 14.5) & (times > 1))
    assert np.isclose(servo.steady_error([trace]), 1)
    assert servo.through_outages([trace]) == ['7.0°', '1 of 2']


@pytest.mark.parametrize('rotation', ['unknown', 'inverted'])
def test_pointing_comes_right_on_a_rig_that_is_not_calibrated(rotation):
    scenario = dataclasses.replace(SERVO, duration=8, width=480, height=320)
    x, y, z, w = Simulator(scenario).rotation_to_camera
    given = {'imu.rotation_to_camera': [] if rotation == 'unknown' else [-x, -y, -z, w]}
    trace = close_loop(Simulator(scenario), given)
    bare = close_loop(Simulator(scenario), {'imu.enabled': False})
    late = trace.times > 6
    assert trace.in_view.all()
    assert (
        trace.errors[late].mean()
        < (0.3 if rotation == 'unknown' else 1.1) * bare.errors[late].mean()
    )
