"""Detections that another program made, from bags of each kind."""

import dataclasses
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from bearing_eqf.camera.camera import Camera
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.data.events import MAX_FEATURES
from bearing_eqf.observer.data.samples import Bearings
from bearing_eqf.recordings import messages
from messy_rig import (
    CAMERA,
    MS,
    SIMULATOR,
    check,
    cloud,
    merged,
    recorded,
    replay,
    restamped,
    true_detections,
    with_frame,
    without,
)
from other_messages import build, stamped, store_of, xy
from recording_files import write_ros2

CLOSE = 0.5  # degrees; holding these detections would give about 4
NONE, EXTERNAL = 'detector.type:=none', 'detector.type:=external'
HEADER = 'std_msgs/Header header'
POSE = 'geometry_msgs/PoseWithCovariance pose'
TAG = 'string family; int32 id; int32 hamming; float32 goodness; float32 decision_margin; '
# The fields of vision_msgs 4.1 and 2.0, and of apriltag_msgs since and before it had points.
CURRENT = {
    'vision_msgs/msg/Point2D': 'float64 x; float64 y',
    'vision_msgs/msg/Pose2D': 'vision_msgs/Point2D position; float64 theta',
    'vision_msgs/msg/BoundingBox2D': 'vision_msgs/Pose2D center; float64 size_x; float64 size_y',
    'vision_msgs/msg/ObjectHypothesis': 'string class_id; float64 score',
    'vision_msgs/msg/ObjectHypothesisWithPose': f'ObjectHypothesis hypothesis; {POSE}',
    'vision_msgs/msg/Detection2D': f'{HEADER}; ObjectHypothesisWithPose[] results; '
    'BoundingBox2D bbox; string id',
    'vision_msgs/msg/Detection2DArray': f'{HEADER}; Detection2D[] detections',
    'apriltag_msgs/msg/Point': 'float64 x; float64 y',
    'apriltag_msgs/msg/AprilTagDetection': f'{TAG}Point centre; Point[4] corners; '
    'float64[9] homography',
    'apriltag_msgs/msg/AprilTagDetectionArray': f'{HEADER}; AprilTagDetection[] detections',
}
OLD = CURRENT | {
    'vision_msgs/msg/BoundingBox2D': 'geometry_msgs/Pose2D center; float64 size_x; float64 size_y',
    'vision_msgs/msg/ObjectHypothesisWithPose': f'string id; float64 score; {POSE}',
    'vision_msgs/msg/Detection2D': f'{HEADER}; ObjectHypothesisWithPose[] results; '
    'BoundingBox2D bbox; sensor_msgs/Image source_img; bool is_tracking; string tracking_id',
    'apriltag_msgs/msg/AprilTagDetection': f'{TAG}float64[2] centre; float64[8] corners; '
    'float64[9] homography',
}


STORES = {'current': store_of(CURRENT), 'old': store_of(OLD)}


def point(bearings, camera=SIMULATOR.camera):
    values = stamped(bearings, point=xy(camera.project(bearings.directions))[0])
    return build(STORES['current'], 'geometry_msgs/msg/PointStamped', values)


def polygon(bearings):
    values = stamped(
        bearings, polygon={'points': xy(SIMULATOR.camera.project(bearings.directions))}
    )
    return build(STORES['current'], 'geometry_msgs/msg/PolygonStamped', values)


def boxes(bearings, release):
    def box(centre, name):
        result = {'hypothesis': {'class_id': name, 'score': 0.9}, 'id': name, 'score': 0.9}
        return {'results': [result], 'bbox': {'center': {'position': centre, **centre}}}

    corners = xy(SIMULATOR.camera.project(bearings.directions))
    values = stamped(bearings, detections=[box(corners[2], 'bird'), box(corners[0], 'drone')])
    return build(STORES[release], 'vision_msgs/msg/Detection2DArray', values)


def sized_boxes(bearings, others=()):
    """A box around the marker, after these (x, y, width, height) that score higher."""
    pixels = SIMULATOR.camera.project(bearings.directions)
    rows = [*others, (*(pixels.min(0) + pixels.max(0)) / 2, *np.ptp(pixels, axis=0))]
    detections = [
        {
            'results': [{'hypothesis': {'score': 1 - 0.1 * rank}}],
            'bbox': {'center': {'position': {'x': x, 'y': y}}, 'size_x': width, 'size_y': height},
        }
        for rank, (x, y, width, height) in enumerate(rows)
    ]
    values = stamped(bearings, detections=detections)
    return build(STORES['current'], 'vision_msgs/msg/Detection2DArray', values)


def tags(bearings, release):
    pixels = SIMULATOR.camera.project(bearings.directions)[[1, 0, 3, 2]] + 0.5
    tag = {'family': 'tag36h11', 'id': 7, 'corners': xy(pixels) if release == 'current' else pixels}
    values = stamped(bearings, detections=[tag])
    return build(STORES[release], 'apriltag_msgs/msg/AprilTagDetectionArray', values)


def flight(to_message, topic='/yolo/out', **options):
    return merged(recorded(), true_detections(topic, to_message, **options))


def bag(folder, items, release, storage):
    """`storage` 'humble' is SQLite without definitions."""
    kind = 'sqlite3' if storage == 'humble' else storage
    file = write_ros2(folder / 'bag', items, kind, store=STORES[release])
    if storage == 'humble':
        with closing(sqlite3.connect(file)) as database:
            database.executescript(
                'DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;'
                'ALTER TABLE topics DROP COLUMN type_description_hash;'
            )
    return file.parent


def test_bearings_from_elsewhere_get_flow_from_the_images():
    items = flight(cloud, '/bearings/measured')
    with_images = replay(items, NONE).assert_silent().error()
    assert with_images < replay(without(items, '/image'), NONE).assert_silent().error() < CLOSE


def test_they_need_no_lens_but_their_flow_does():
    items = without(flight(cloud, '/bearings/measured'), '/camera_info')
    assert replay(items, NONE).assert_says('warning', 'no flow', 'camera_info').error() < CLOSE
    replay(items, NONE, 'flow.enabled:=false').assert_silent()


def test_the_detector_type_that_suits_the_bag_is_named():
    items = without(flight(cloud, '/bearings/measured'), '/image')
    replay(items).assert_says('for /bearings/measured, pass -p detector.type:=none', code=2)
    replay(recorded(), EXTERNAL).assert_says('for /image, pass -p detector.type:=aruco', code=2)


def test_detections_later_than_the_limit():
    items = merged(recorded(2), true_detections('/bearings/measured', cloud, 350 * MS))
    outcome = replay(items, NONE, 'observer.max_delay:=0.2')
    outcome.assert_says('raise observer.max_delay', code=1)
    assert replay(items, NONE).assert_silent().error(since=0.8, until=1.3) < CLOSE


def test_features_too_uncertain_to_publish_are_not_called_unfound():
    outcome = replay(recorded(), 'observer.max_sigma:=0.0001')
    outcome.assert_says('are detected', 'observer.max_sigma', code=1)


def test_more_features_than_the_limit():
    def crowd(bearings):
        count = MAX_FEATURES + 1
        return cloud(Bearings(bearings.stamp_ns, np.arange(count), np.ones((count, 3))))

    outcome = replay(flight(crowd, '/bearings/measured'), NONE)
    outcome.assert_says(f'the limit is {MAX_FEATURES}', code=1)


@pytest.mark.parametrize('kind', ['mcap', 'ros1'])
def test_a_point(kind):
    items = with_frame(flight(point), '/yolo/out', '')
    outcome = replay(items, EXTERNAL, kind=kind).assert_silent()
    assert set(outcome.rows[1].tolist()) == {0}
    assert outcome.error() < CLOSE


def test_a_point_without_images_or_a_frame_takes_the_frame_of_camera_info():
    items = without(with_frame(flight(point), '/yolo/out', ''), '/image')
    assert replay(items, EXTERNAL).assert_silent().error() < CLOSE


def test_a_polygon_in_each_meaning():
    items = flight(polygon)
    for meaning in ('points', 'corners'):
        outcome = replay(items, EXTERNAL, f'detector.external.polygon:={meaning}').assert_silent()
        assert set(outcome.rows[1].tolist()) == {0, 1, 2, 3}
        assert outcome.error() < CLOSE
    outcome = replay(items, EXTERNAL, 'detector.external.polygon:=outline').assert_silent()
    assert outcome.error(truth=lambda corners, _: sphere.normalize(corners.sum(0))) < 1


@pytest.mark.parametrize(
    ('release', 'storage'), [('current', 'mcap'), ('current', 'humble'), ('old', 'sqlite3')]
)
@pytest.mark.parametrize(('make', 'ids'), [(boxes, {0}), (tags, {28, 29, 30, 31})])
def test_boxes_and_tags(make, ids, release, storage, tmp_path):
    path = bag(tmp_path, flight(lambda bearings: make(bearings, release)), release, storage)
    outcome = replay(path, EXTERNAL, 'detector.external.classes:=drone').assert_silent()
    assert set(outcome.rows[1].tolist()) == ids
    assert outcome.error() < CLOSE


def test_an_old_layout_without_its_definition_is_refused(tmp_path):
    path = bag(tmp_path, flight(lambda bearings: boxes(bearings, 'old')), 'old', 'humble')
    replay(path, EXTERNAL).assert_says('not a valid vision_msgs', 'MCAP', code=1)


def test_a_class_that_never_comes_is_named(tmp_path):
    path = bag(tmp_path, flight(lambda bearings: boxes(bearings, 'current')), 'current', 'mcap')
    outcome = replay(path, EXTERNAL, 'detector.external.classes:=Drone')
    outcome.assert_says('detector.external.classes', code=1)


def test_detections_without_stamps():
    items = flight(lambda bearings: point(dataclasses.replace(bearings, stamp_ns=0)))
    replay(items, EXTERNAL).assert_says('detections', 'header.stamp', code=1)
    assert check(items, EXTERNAL).code == 1


def test_detections_stamped_when_they_are_published():
    late = true_detections('/yolo/out', point, 70 * MS)
    items = merged(recorded(), restamped(late, '/yolo/out', lambda stamp: stamp + 69 * MS))
    replay(items, EXTERNAL).assert_says('/yolo/out', 'copy the header')
    # A quick detector's result may well be recorded before the large image is.
    replay(flight(point, delay=10 * MS), EXTERNAL).assert_silent()


def test_bearings_that_are_all_nan():
    def nan(bearings):
        return cloud(dataclasses.replace(bearings, directions=np.nan * bearings.directions))

    replay(flight(nan, '/bearings/measured'), NONE).assert_says('NaN', code=1)


def test_coordinates_from_0_to_1_are_not_taken_for_pixels_silently():
    unit = Camera(1, 1, 0.61, 0.81, 0.5, 0.5)
    outcome = replay(flight(lambda bearings: point(bearings, unit)), EXTERNAL)
    outcome.assert_says('0 to 1', 'Publish pixels', code=1)


def test_pixels_counted_from_the_centre():
    centred = dataclasses.replace(SIMULATOR.camera, cx=-20, cy=0)
    outcome = replay(flight(lambda bearings: point(bearings, centred)), EXTERNAL)
    outcome.assert_says('outside the 192x144 image', 'top left')


def test_a_fisheye_sees_beyond_a_right_angle():
    fisheye = Camera(800, 800, 180, 180, 400, 400, 'equidistant', (0.01, -0.002, 0, 0))
    turn = so3.exp([0, np.radians(110), 0])
    mounting = turn @ so3.from_quaternion_xyzw(SIMULATOR.rotation_to_camera)

    def sideways(bearings):
        turned = dataclasses.replace(bearings, directions=bearings.directions @ turn.T)
        return point(turned, fisheye)

    info = messages.camera_info_message(1, fisheye, CAMERA)
    items = [
        (1, '/camera_info', info),
        *without(without(flight(sideways), '/image'), '/camera_info'),
    ]
    rotation = f'imu.rotation_to_camera:={so3.to_quaternion_xyzw(mounting).tolist()}'
    outcome = replay(items, EXTERNAL, rotation).assert_silent()
    assert (outcome.rows[2][:, 2] < 0).mean() > 0.9
    assert outcome.error(truth=lambda corners, _: turn @ corners[0]) < CLOSE


def test_the_size_of_a_box_reaches_the_table(tmp_path):
    outcome = replay(bag(tmp_path, flight(sized_boxes), 'current', 'mcap'), EXTERNAL)
    header, *_, last = outcome.assert_silent().table.decode().splitlines()
    row = dict(zip(header.split(','), last.split(','), strict=True))
    corners = SIMULATOR.truth(int(row['stamp_ns'])).directions
    sides = np.ptp(corners[:, :2], axis=0)
    assert [float(row['width']), float(row['height'])] == pytest.approx(sides, rel=0.1)
    assert outcome.error(truth=lambda corners, _: sphere.normalize(corners.sum(0))) < CLOSE


@pytest.mark.parametrize(
    ('bad', 'cause'),
    [
        ((50, 50, 0, 0), 'is empty'),
        ((50, 50, -20, 30), 'is empty'),
        ((np.nan, 50, 20, 30), 'is not finite'),
        ((50, 50, np.inf, 30), 'is not finite'),
        ((-30, 50, 20, 30), 'lies outside'),
        ((50, 5000, 20, 30), 'lies outside'),
    ],
)
def test_a_bad_box_is_counted_and_named_and_the_others_are_used(tmp_path, bad, cause):
    clean = bag(tmp_path / 'clean', flight(sized_boxes), 'current', 'mcap')
    spoilt = bag(tmp_path, flight(lambda seen: sized_boxes(seen, [bad])), 'current', 'mcap')
    outcome = replay(spoilt, EXTERNAL).assert_says('warning', 'box at', cause)
    assert outcome.table == replay(clean, EXTERNAL).table
    assert '10 boxes refused' in check(spoilt, EXTERNAL).out


@pytest.mark.parametrize(
    ('to_message', 'topic', 'kind'), [(cloud, '/bearings/measured', NONE), (point, '/p', EXTERNAL)]
)
def test_without_gyro_and_flow_there_is_a_bearing_for_each_image(to_message, topic, kind):
    items = without(flight(to_message, topic), '/imu')
    stamps = np.unique(replay(items, kind, 'flow.enabled:=false').rows[0])
    np.testing.assert_array_equal(stamps, np.unique(replay(items, kind).rows[0]))
    assert len(stamps) > 1.8 * len(true_detections(topic, to_message))
