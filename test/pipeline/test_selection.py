"""Choosing the target, keeping it, and saying when it is lost."""

import numpy as np
import pytest

from bearing_eqf import Bearings, Config, Frame, InputError, Pipeline
from bearing_eqf.geometry import sphere
from bearing_eqf.replay.selection import Selection
from crossing import Crossing, centres, corners, stamp
from flights import Flight


# Only a detector tells that the one in front is another object.
@pytest.mark.parametrize(('detector', 'who'), [('external', 0), ('external', 1), ('selection', 1)])
def test_the_chosen_one_is_kept_past_its_look_alike(detector, who):
    scene = Crossing(detector).play(4)
    scene.pipeline.select(corners(0, who), stamp(0))
    assert scene.play(25).is_on(who, 15)
    assert scene.play(80).is_on(who, 20)


def test_a_click_that_is_a_second_old_chooses_what_was_under_it():
    scene = Crossing().play(24)
    assert scene.is_on(1)
    scene.pipeline.select([centres(4)[0]], stamp(4))
    assert scene.play(30).is_on(0)


def test_a_click_waits_for_the_detections_of_its_frame():
    scene = Crossing().play(1)
    scene.pipeline.select([centres(0)[0]], stamp(0))
    assert scene.play(10).is_on(0)
    assert 'target.select' not in scene.problems


@pytest.mark.parametrize(('detector', 'others'), [('external', [1]), ('selection', [2])])
def test_a_stranger_never_inherits_a_lost_target(detector, others):
    scene = Crossing(detector).play(4)
    scene.pipeline.select(corners(0), stamp(0))
    assert scene.play(10).is_on(0)
    scene.play(70, present=others)
    assert all(pixel is None for pixel in scene.pixels[30:])  # from a second after it has gone


@pytest.mark.parametrize('detector', ['external', 'selection'])
def test_a_target_that_walks_out_of_the_image_is_lost(detector):
    scene = Crossing(detector).play(90, present=[0])
    scene.pipeline.select(corners(88), stamp(88))
    assert scene.play(116, present=[0]).is_on(0)  # its centre leaves in frame 120
    assert scene.play(160, present=[0]).pixels[132:] == [None] * 28


@pytest.mark.parametrize('detector', ['external', 'selection'])
def test_the_chosen_one_is_known_again_when_it_returns(detector):
    scene = Crossing(detector).play(4)
    scene.pipeline.select(corners(0), stamp(0))
    assert scene.play(10).play(34, present=[]).pixels[-1] is None
    assert scene.play(50, present=[0]).is_on(0)


@pytest.mark.parametrize(
    ('points', 'words'),
    [
        ([(50, 50), (50, 90)], 'no area'),
        ([(90, 90), (50, 50)], 'no area'),
        ([(np.nan, 5)], 'not finite'),
        ([(900, 50)], 'outside'),
        ([(1, 1)] * 3, '3 points'),
    ],
)
def test_a_bad_selection_is_refused_and_the_target_stays(points, words):
    scene = Crossing().play(4)
    scene.pipeline.select(corners(0), stamp(0))
    with pytest.raises(InputError, match=words):
        scene.play(8).pipeline.select(points)
    assert scene.play(12).is_on(0)


def test_a_click_on_nothing_says_so_and_a_release_ends_the_output():
    scene = Crossing().play(12)
    scene.pipeline.select([(20, 20)], stamp(8))
    assert 'Nothing is detected' in scene.problems['target.select'].message
    assert scene.play(14).is_on(1)
    scene.pipeline.select([])
    assert scene.play(24).pixels[14:] == [None] * 10


def test_a_click_on_a_marker_chooses_its_four_corners():
    flight = Flight().play()
    pipeline, seen = flight.pipeline, flight.pipeline.observer.estimate()
    pipeline.select([])
    assert pipeline.primary.ids == []
    pipeline.select(pipeline.camera.project(seen.directions.mean(0)))
    assert pipeline.primary.ids == seen.ids.tolist()


def test_the_gyro_carries_a_chosen_box_through_a_strong_shake():
    flight = Flight({'detector.type': 'selection'}, target='walker', shake=2.5)
    pipeline, camera = flight.pipeline, flight.simulator.camera
    first = next(item for item in flight.items if isinstance(item, Frame))
    seen = flight.simulator.truth(first.stamp_ns)
    centre, size = camera.project(seen.directions), camera.fx * seen.size
    pipeline.select(centre + [[-0.5], [0.5]] * size, first.stamp_ns)
    flight.play()
    assert pipeline.primary.target() and flight.rms() < 1.0  # degrees; the walker is 14° tall


def markers(settings, sightings):
    """The primary target's ids, after a frame for each list of markers."""
    config = Config().updated({'detector.type': 'none', 'imu.enabled': False} | settings)
    pipeline = Pipeline(config)
    for index, numbers in enumerate(sightings):
        ids = (4 * np.array(numbers)[:, None] + np.arange(4)).ravel()
        rays = sphere.normalize(np.c_[ids // 4 / 2000, ids % 4 / 50, np.ones(len(ids))])
        pipeline.add_detections(Bearings(stamp(index), ids, rays))
        pipeline.poll()
    assert pipeline.primary.target()
    return pipeline.primary.ids


def test_a_marker_is_chosen_by_its_own_number():
    assert markers({'target.marker': 601}, [[3, 601]] * 5) == [2404, 2405, 2406, 2407]


def test_one_chance_decode_does_not_block_the_real_marker():
    assert markers({}, [[3], *[[601]] * 10]) == [2404, 2405, 2406, 2407]


def test_the_option_of_replay():
    selection = Selection.parse('10,20,30,40@1.5')
    assert (selection.points.tolist(), selection.seconds) == ([[10, 20], [30, 40]], 1.5)
    with pytest.raises(InputError, match='--select'):
        Selection.parse('10,20,30')
