"""The benchmarks on boxes, as far as they run without their peers."""

from functools import partial

import numpy as np
import pytest

import crossing
import rendered
from bearing_eqf import Frame, InputError
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator
from benchmarks import chosen, moving
from benchmarks.boxes.followers import Chosen, Held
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


def test_a_chosen_box_is_scored_against_the_object_that_was_chosen():
    indices = range(30)
    clip = Clip(np.array(indices) / crossing.RATE, [crossing.picture(index) for index in indices])
    both = np.array([np.c_[crossing.centres(index)[:2], [crossing.BOX] * 2] for index in indices])
    given = {index: both[index] for index in indices[::4]}

    def score(make, who):
        return chosen.score(make(clip, both[0, 0]), clip.times, both[:, who], given)

    on, error, wrong, _ = score(partial(Chosen, True), 0)
    assert (on, wrong) == (100, 0) and error < 0.5 * score(Held, 0)[1]
    assert score(partial(Chosen, True), 1)[::2] == [0, 100]


def test_detections_are_read_by_class_and_frame(tmp_path):
    file, times = tmp_path / 'detections.csv', np.arange(4) / 10
    file.write_text('frame,class,score,u,v,w,h\n2,person,0.9,1,2,3,4\n2,car,0.9,5,6,7,8\n')
    found = chosen.read_detections(file, times, 'person')
    assert {index: boxes.tolist() for index, boxes in found.items()} == {0: [], 2: [[1, 2, 3, 4]]}
    file.write_text('frame,class,score,u,v,w,h\n2,person,0.9,1,2\n')
    with pytest.raises(InputError, match='cannot be read'):
        chosen.read_detections(file, times, 'person')
