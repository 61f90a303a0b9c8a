"""The benchmarks on boxes, as far as they run without their peers."""

import numpy as np

import rendered
from bearing_eqf import Frame
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator
from benchmarks import moving
from benchmarks.boxes.playing import DELAY, Clip, Ours


def test_no_method_has_a_box_before_it_arrives_and_ours_beats_holding():
    scenario = Scenario(target='walker', width=480, height=320, duration=2, shake=0.3)
    simulator = Simulator(scenario)
    frames = [item for _, item in rendered.events(scenario) if isinstance(item, Frame)]
    times = np.array([frame.stamp_ns - simulator.start_ns for frame in frames]) * 1e-9
    seen, camera = [simulator.truth(frame.stamp_ns) for frame in frames], simulator.camera
    truth = np.vstack([np.c_[camera.project(b.directions), camera.fx * b.size] for b in seen])
    clip, given = Clip(times, [f.bgr for f in frames]), moving.detections(times, truth, False, 0)

    answers = [shown for shown, _ in moving.play(moving.Restarted('', clip), times, given)]
    assert [bool(len(shown.ids)) for shown in answers] == (times >= DELAY).tolist()
    held, ours = (
        np.sqrt(np.mean(moving.score(tracker, times, truth, given)[:, 0] ** 2))
        for tracker in (moving.Restarted('', clip), Ours(clip))
    )
    assert ours < 0.3 * held
