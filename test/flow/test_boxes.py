"""Targets with an extent, from pictures to the published bearing."""

import cv2
import numpy as np
import pytest

from bearing_eqf import Bearings, Camera, Config, Frame, Pipeline
from bearing_eqf.flow.boxes import BoxTracker
from bearing_eqf.flow.patches import Patch
from bearing_eqf.flow.redetection import Redetector
from bearing_eqf.geometry import sphere
from bearing_eqf.sim.detector import SlowDetector
from flights import Flight

MS = 10**6
CAMERA = Camera.from_field_of_view(480, 360, 60)


def blotches(seed, shape, grain):
    coarse = np.random.default_rng(seed).uniform(30, 220, (shape[0] // grain, shape[1] // grain, 3))
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC).clip(0, 255)


def photograph(stamp_ns, centre, side, picture, background, color):
    scale = side / len(picture)
    shift = np.subtract(centre, scale * (len(picture) - 1) / 2)
    place = np.array([[scale, 0, shift[0]], [0, scale, shift[1]]])
    cover = cv2.warpAffine(np.ones_like(picture), place, (CAMERA.width, CAMERA.height))
    shown = cv2.warpAffine(picture, place, (CAMERA.width, CAMERA.height))
    bgr = np.rint(shown + (1 - cover) * background).astype(np.uint8)
    return Frame(stamp_ns, cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), bgr if color else None)


def misses(side, picture, background, color=True):
    """In sizes of a target that swings across a still background, from two early detections."""
    pipeline = Pipeline(Config().updated({'detector.type': 'none', 'imu.enabled': False}), CAMERA)
    reach, found = min(1.5 * side, 70), []
    for index in range(20):
        stamp_ns = (1000 + 33 * index) * MS
        centre = 240 + reach * np.sin(0.2 * index), 180 + 0.4 * reach * np.sin(0.3 * index)
        pipeline.add_image(photograph(stamp_ns, centre, side, picture, background, color))
        if index in (0, 4):
            size = np.full((1, 2), 2 * np.arctan(side / 2 / CAMERA.fx))
            seen = Bearings(stamp_ns, np.array([0]), CAMERA.unproject(centre), None, size)
            pipeline.add_detections(seen)
        found.append(
            np.linalg.norm(CAMERA.project(pipeline.observer.estimate().directions) - centre)
        )
    return np.array(found[5:]) / side


@pytest.mark.parametrize('color', [True, False])
@pytest.mark.parametrize('side', [8, 40, 240])
def test_flow_carries_a_target_of_any_size_across_a_background(side, color):
    picture = cv2.resize(0.5 * blotches(1, (32, 32), 8), (side, side))
    background = 100 + 0.6 * blotches(2, (CAMERA.height, CAMERA.width), 12)
    assert misses(side, picture, background, color).max() < 0.15


def test_a_target_that_differs_from_the_background_only_in_hue_is_followed_in_colour():
    gray, red = np.full((CAMERA.height, CAMERA.width, 3), 102.0), np.full((24, 24, 3), 60.0)
    red[..., 2] = 200.5  # as bright as the background
    assert misses(24, red, gray).mean() < 0.1 < 0.2 < misses(24, red, gray, color=False).mean()


@pytest.mark.parametrize('color', [True, False])
def test_a_match_on_the_background_is_replaced_and_one_on_the_target_is_kept(color):
    picture, background = blotches(1, (40, 40), 8), blotches(2, (CAMERA.height, CAMERA.width), 12)
    start, end = np.array([240.0, 180]), np.array([270.0, 160])
    frames = [photograph(1, at, 40, picture, background, color) for at in (start, end)]
    before, after = (frame.bgr if color else frame.gray for frame in frames)
    redetector = Redetector(before, start, np.array([40.0, 40]))
    assert redetector.search(after, start, start) == pytest.approx(end, abs=3)
    assert redetector.search(after, start, end) is None


@pytest.mark.parametrize('is_there', [True, False])
def test_a_new_background_is_not_taken_for_an_occlusion(is_there):
    centre, frames = [240.0, 180.0], []
    for stamp_ns, behind in ((MS, (20, 50, 20)), (34 * MS, (120, 160, 200))):
        bgr = np.full((CAMERA.height, CAMERA.width, 3), behind, np.uint8)
        if is_there or not frames:  # a thin cross, which fills little of its box
            cv2.drawMarker(bgr, (240, 180), (40, 40, 220), cv2.MARKER_TILTED_CROSS, 40, 6)
        frames.append(Frame(stamp_ns, cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), bgr))
    tracker = BoxTracker()
    tracker.update(frames[0], centre, [40.0, 40.0], frames[0])
    match = tracker.track(*frames, Patch(centre, centre, np.eye(2).tolist()))
    assert (match.sigma < np.inf) == is_there


class Walk(Flight):
    """The simulator's walker, from a slow detector's boxes, beside holding the newest of them."""

    def __init__(self, parameters=(), detector=(), **scenario):
        values = {'detector.type': 'none', **dict(parameters)}
        super().__init__(values, target='walker', duration=5, **scenario)
        model, newest, self.held = SlowDetector(noise=0.007, boxes=True, **dict(detector)), [], []

        def detect(truth):
            for _, seen in model.step(truth):
                self.pipeline.add_detections(seen)
                newest[:] = [seen.directions[0]]
            if self.time(truth.stamp_ns) > 0.6:
                self.held.append(sphere.angle(newest[0], truth.everything.directions[0]))

        self.play(on_truth=detect)
        self.held_rms = np.degrees(np.sqrt(np.mean(np.square(self.held))))
        errors, sigmas, _ = self.between(0.6)
        self.inside = np.mean(errors < 2.45 * sigmas)


@pytest.mark.parametrize('outages', [(), ((1.5, 2.5),)], ids=['steady', 'outage'])
def test_a_walker_that_deforms_and_is_briefly_hidden_is_tracked_smoothly(outages):
    scene = {'detector': {'outages': outages}, 'hidden': (3.5, 3.8)}
    walk, blind = Walk(**scene), Walk({'flow.enabled': False}, **scene)
    assert walk.rms(0.6) < 0.25 * walk.held_rms
    assert walk.rms(0.6, 3.5) < 0.5 * blind.rms(0.6, 3.5)
    assert walk.rms(4.0) < 0.7
    assert walk.inside > 0.9
    assert np.median(walk.between(0.6)[1]) < 1.0  # degrees, of a walker that is 14° tall
    assert walk.between(3.7, 3.8)[1].min() > 1.5 * np.median(walk.between(3.0, 3.5)[1])
    estimate = walk.pipeline.observer.estimate()
    true_height = walk.simulator.truth(estimate.stamp_ns).size[0, 1]
    assert estimate.size[0, 1] == pytest.approx(true_height, rel=0.1)


def test_late_and_frequent_boxes_have_no_frame_measured_more_than_twice():
    walk = Walk(detector={'rate': 30, 'delay': 0.2}, hidden=(2, 3))
    _, times_measured = np.unique([flow.stamp_ns for flow in walk.flows], return_counts=True)
    assert times_measured.max() == 2


def test_a_late_box_that_confirms_the_track_has_nothing_measured_again():
    walk = Walk(detector={'rate': 5, 'delay': 0.12})
    _, times_measured = np.unique([flow.stamp_ns for flow in walk.flows], return_counts=True)
    assert len(times_measured) > 130 and np.mean(times_measured > 1) < 0.1
