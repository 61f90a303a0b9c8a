import dataclasses

import cv2
import numpy as np
import pytest

from bearing_eqf import Bearings, Camera, Config, Frame, InputError, Pipeline, Status
from bearing_eqf.detectors.external import PixelDetections
from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.extrapolation import LinearExtrapolation
from bearing_eqf.pipeline.listener import Listener
from bearing_eqf.sim.targets import poster_image
from benchmarks.recorder import Recorder
from flights import Flight

MS = 10**6
UPRIGHT = {'imu.rotation_to_camera': [0, 0, 0, 1]}


def test_a_marker_is_followed_with_few_whole_searches(monkeypatch):
    shapes, find = [], MarkerDecoder.find
    monkeypatch.setattr(
        MarkerDecoder, 'find', lambda me, gray, *a: shapes.append(gray.shape) or find(me, gray, *a)
    )
    flight = Flight().play()
    assert flight.rms() < 0.1
    assert [len(seen.ids) for seen in flight.measured] == [4] * 60
    assert shapes.count((320, 480)) <= 3
    assert not flight.problems


def test_without_a_gyro_bearings_come_with_each_frame():
    flight = Flight({'imu.enabled': False}, undecodable=(1.0, 1.6)).play()
    assert len(flight.rows) == 4 * 60
    assert (flight.between(1.3, 1.6)[2] == Status.FLOW).all()
    assert flight.rms() < 0.2
    assert 'imu.absent' in flight.problems


@pytest.mark.parametrize('period', [1.0, 0.3])
def test_a_second_marker_is_found_within_the_search_period(period):
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    draw = getattr(cv2.aruco, 'generateImageMarker', None) or cv2.aruco.drawMarker
    paper = np.pad(draw(dictionary, 3, 42), 8, constant_values=255)
    flight = Flight({'detector.aruco.search_period': period})

    def edit(frame):
        gray = frame.gray.copy()
        if flight.time(frame.stamp_ns) > 0.05:
            gray[10:68, 10:68] = paper
        return Frame(frame.stamp_ns, gray)

    times = [flight.time(seen.stamp_ns) for seen in flight.play(edit).measured if 12 in seen.ids]
    assert 0.05 < times[0] <= 0.05 + period + 1 / 30
    assert len(times) == round(30 * (2 - times[0]))


def test_a_lost_marker_is_found_in_the_first_frame_that_shows_it():
    flight = Flight({'observer.max_age': 0.3}, hidden=(0.5, 1.3)).play()
    assert not [row for row in flight.rows if 0.85 < row[0] < 1.3]
    back = [seen for seen in flight.measured if flight.time(seen.stamp_ns) >= 1.3]
    assert all(seen.ids.tolist() == [28, 29, 30, 31] for seen in back)
    assert flight.rms(1.45) < 0.15


def test_the_images_may_change_size():
    flight = Flight(width=752, height=480)
    full = flight.simulator.camera
    half = dataclasses.replace(
        full,
        width=376,
        height=240,
        fx=full.fx / 2,
        fy=full.fy / 2,
        cx=full.cx / 2 - 0.25,
        cy=full.cy / 2 - 0.25,
    )
    flight.pipeline.cameras.camera_for = lambda width, *_: full if width == 752 else half

    def edit(frame):
        if not 0.7 < flight.time(frame.stamp_ns) < 1.4:
            return frame
        return Frame(frame.stamp_ns, cv2.resize(frame.gray, (376, 240), None, 0, 0, cv2.INTER_AREA))

    flight.play(edit)
    assert len(flight.flows) == 59 - 2
    assert flight.counts['detections accepted'] == 4 * 60
    assert flight.rms() < 0.1


def test_a_ball_is_followed_by_its_colour():
    flight = Flight(target='ball', target_size=0.2).play()
    assert {row[1] for row in flight.rows} == {0}
    assert flight.rms() < 0.4


def test_a_poster_is_found_seldom_and_followed_by_flow(tmp_path):
    cv2.imwrite(str(tmp_path / 'poster.png'), poster_image())
    parameters = {'detector.template.file': str(tmp_path / 'poster.png'), 'detector.max_rate': 3}
    flight = Flight(parameters, target='poster', distance=1.5).play()
    assert 6 <= len(flight.measured) <= 7
    assert flight.counts['flow measured'] > 0.8 * 4 * 59
    # Patches at the corners themselves would follow the landscape, and be off by many degrees.
    assert np.percentile(flight.between(0.3)[0], 90) < 0.5


def test_late_pixels_without_ids_go_to_the_tracks_of_their_own_stamp():
    # In 120 ms the shake moves a corner farther than the next corner is from it.
    flight = Flight({'detector.type': 'external'}, shake=2)
    simulator, rng = flight.simulator, np.random.default_rng(0)

    def detect(truth):
        stamp_ns = truth.stamp_ns - 120 * MS
        since_ns = stamp_ns - simulator.start_ns
        if since_ns >= 0 and since_ns % (200 * MS) == 0:
            pixels = simulator.camera.project(simulator.truth(stamp_ns).directions)
            pixels = rng.permutation(pixels) if since_ns else pixels
            flight.pipeline.add_pixels(PixelDetections(stamp_ns, rng.normal(pixels, 0.4)))

    flight.play(on_truth=detect)
    assert flight.counts['detections accepted'] == 4 * 10
    for seen in flight.measured:
        assert seen.ids.tolist() == [0, 1, 2, 3]
        assert sphere.angle(seen.directions, simulator.truth(seen.stamp_ns).directions).max() < 0.01
    assert flight.rms() < 0.25


@pytest.mark.parametrize(
    'imu_delay', [0.001, 0.032]
)  # the second makes add_gyro release the frames
def test_a_detector_that_fails_costs_that_frame_only(imu_delay):
    flight = Flight(target='ball', target_size=0.2, duration=1, imu_delay=imu_delay)
    shown = flight.frame_stamps
    grey_ns = flight.simulator.start_ns + 500 * MS
    flight.play(lambda frame: Frame(grey_ns, frame.gray) if frame.stamp_ns == grey_ns else frame)
    assert len(shown) == 30
    assert [seen.stamp_ns for seen in flight.measured] == [ns for ns in shown if ns != grey_ns]
    assert flight.counts['detection failed'] == 1
    assert flight.problems['detector.grey_image'].count == 1
    assert len({row[0] for row in flight.rows if row[0] > 0.4025}) == 119


def test_frames_that_one_gyro_sample_releases_keep_their_order():
    recorder, camera = Recorder(), Camera.from_field_of_view(64, 48, 60)
    pipeline = Pipeline(Config().updated(UPRIGHT), camera, listener=recorder)
    pipeline.add_gyro(1000 * MS, (0, 0, 0))
    for stamp in (1010, 1030, 1020):
        pipeline.add_image(Frame(stamp * MS, np.zeros((48, 64), np.uint8)))
    assert pipeline.waits_for_gyro
    pipeline.add_gyro(1040 * MS, (0, 0, 0))
    assert recorder.frame_stamps == [1010 * MS, 1020 * MS, 1030 * MS]


def test_stages_in_separate_pipelines_do_as_well_as_one():
    flight = Flight(undecodable=(1.0, 1.6))

    class Topics(Listener):
        def on_measured(self, bearings):
            tracker.add_detections(bearings)
            observer.add_detections(bearings)

        def on_flow(self, flow):
            detector.add_flow(flow)
            observer.add_flow(flow)

    detector, tracker, observer = parts = [
        Pipeline(flight.pipeline.config, flight.simulator.camera, stages=stages, listener=Topics())
        for stages in (['detect'], ['flow'], [])
    ]

    class Nodes:
        poll = observer.poll

        def add_gyro(self, *sample):
            for part in parts:
                part.add_gyro(*sample)

        def add_image(self, frame):
            detector.add_image(frame)
            tracker.add_image(frame)

    flight.pipeline = Nodes()
    assert flight.play().rms() < 1.2 * Flight(undecodable=(1.0, 1.6)).play().rms()


@pytest.mark.parametrize('size', [(1, 1), (12, 9), (64, 48)])
def test_odd_images_stamps_and_features_do_no_harm(size):
    camera = Camera.from_field_of_view(*size, 60)
    pipeline, rng = Pipeline(Config().updated(UPRIGHT), camera), np.random.default_rng(0)
    gray = rng.integers(0, 255, size[::-1], np.uint8)
    rays = [[0, 0, 2], [0, 0, -1], [1, 0, 0], [np.nan, 0, 1], [0, 0, 0]]
    for stamp_ns in np.cumsum([10**9, 1, 30 * MS, 1, *[30 * MS] * 12]).tolist():
        pipeline.add_gyro(stamp_ns, (0, 0, 0))
        pipeline.add_image(Frame(stamp_ns, gray[::-1]))
        pipeline.add_detections(Bearings(stamp_ns, [4, 3, 2, 1, 0], rays, np.nan))
    estimate = pipeline.poll()
    assert estimate.ids.tolist() == [2, 3, 4]
    np.testing.assert_allclose(estimate.directions, [[1, 0, 0], [0, 0, -1], [0, 0, 1]], atol=0.01)


def test_a_wrong_array_is_refused_with_its_shape():
    pipeline = Pipeline(Config().updated(UPRIGHT), Camera.from_field_of_view(64, 48, 60))
    with pytest.raises(InputError, match=r'\(48, 64, 3\)'):
        pipeline.add_image(Frame(MS, np.zeros((48, 64, 3), np.uint8)))


@pytest.mark.parametrize('rate', [50, 70])
def test_a_limit_on_the_output_rate_thins_the_outputs_and_changes_none(rate):
    whole, thinned = Flight().play(), Flight({'observer.max_rate': rate}).play()
    assert set(thinned.rows) < set(whole.rows)
    assert len(thinned.rows) == pytest.approx(len(whole.rows) * rate / 200, rel=0.03)


def test_going_straight_on_is_enough_to_guide_the_search_for_a_marker(monkeypatch):
    shapes, find = [], MarkerDecoder.find
    monkeypatch.setattr(
        MarkerDecoder, 'find', lambda me, gray, *a: shapes.append(gray.shape) or find(me, gray, *a)
    )
    flight = Flight({'flow.enabled': False})
    flight.pipeline.observer.use_filter(LinearExtrapolation())
    assert [len(seen.ids) for seen in flight.play().measured] == [4] * 60
    assert shapes.count((320, 480)) <= 3 and len(shapes) < 70
