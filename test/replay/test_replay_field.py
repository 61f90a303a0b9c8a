"""What other people's detectors, autopilots, phones and printers give."""

import struct

import cv2
import numpy as np
import pytest

from bearing_eqf.camera.camera import Camera
from bearing_eqf.detectors.survey import MarkerSurvey
from bearing_eqf.formats import cdr
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import InputError
from bearing_eqf.recordings import messages
from messy_rig import (
    ROTATION,
    SIMULATOR,
    changed,
    check,
    clean,
    merged,
    on,
    recorded,
    renamed,
    replay,
    true_detections,
    with_fields,
    with_pixels,
    without,
)
from other_messages import build, stamped, store_of, xy
from recording_files import write_ros2

EXTERNAL, CAMERA = 'detector.type:=external', SIMULATOR.camera
STORE = messages.TYPESTORE
PX4 = (
    'uint64 timestamp; float32[3] gyro_rad; uint32 gyro_integral_dt; '
    'int32 accelerometer_timestamp_relative; float32[3] accelerometer_m_s2; '
    'uint32 accelerometer_integral_dt'
)


def yolo(bearings, convert=np.asarray, track=''):
    """A box on the first corner, after one of another class."""
    pixels = CAMERA.project(bearings.directions)

    def box(pixel, number, name):
        low, high = convert(pixel - 6), convert(pixel + 6)
        bbox = {'center': {'position': xy((low + high) / 2)[0]}, 'size': xy(high - low)[0]}
        return {'class_id': number, 'class_name': name, 'score': 0.9, 'id': track, 'bbox': bbox}

    boxes = [box(pixels[2], 14, 'bird'), box(pixels[0], 0, 'person')]
    return build(STORE, 'yolo_msgs/msg/DetectionArray', stamped(bearings, detections=boxes))


def with_detector(to_message, items=None):
    return merged(items or recorded(), true_detections('/found', to_message))


def table(outcome):
    return np.genfromtxt(outcome.table.splitlines(), delimiter=',', names=True)


@pytest.mark.parametrize('name', ['person', '0'])
def test_yolo_boxes_are_chosen_by_the_name_or_the_number_of_their_class(name):
    outcome = replay(with_detector(yolo), EXTERNAL, f'detector.external.classes:={name}')
    assert outcome.assert_silent().error() < 0.5
    assert table(outcome)['width'] == pytest.approx(12 / CAMERA.fx, rel=0.2)


@pytest.mark.parametrize(
    ('resize', 'size', 'scale', 'shift'),
    [
        ('stretch', [96, 288], [0.5, 2], [0, 0]),
        ('letterbox', [384, 384], 2, [0, 48]),
        ('letterbox', [480, 288], 2, [48, 0]),
        ('crop', [288, 288], 2, [-48, 0]),
    ],
)
def test_pixels_of_a_networks_input_give_the_same_bearings(resize, size, scale, shift):
    def theirs(bearings):
        return yolo(bearings, lambda pixel: (pixel + 0.5) * scale + shift - 0.5)

    told = f'detector.external.resize:={resize}', f'detector.external.image_size:={size}'
    found = table(replay(with_detector(theirs), EXTERNAL, *told))
    wanted = table(replay(with_detector(yolo), EXTERNAL))
    for column in ('id', 'x', 'y', 'width', 'height'):
        assert found[column] == pytest.approx(wanted[column], abs=1e-5)


@pytest.mark.parametrize(
    ('package', 'order'),
    [('apriltag_msgs', [1, 0, 3, 2]), ('isaac_ros_apriltag_interfaces', [2, 3, 0, 1])],
)
def test_tags_are_of_the_rectified_image_unless_that_is_denied(package, order):
    straight = Camera(CAMERA.width, CAMERA.height, 0.8 * CAMERA.fx, 0.8 * CAMERA.fy, 90, 75)
    p = np.array([straight.fx, 0, 90, 0, 0, straight.fy, 75, 0, 0, 0, 1, 0])

    def flight(camera, p=p):
        def tags(bearings):
            corners = xy(camera.project(bearings.directions)[order] + 0.5)
            values = stamped(bearings, detections=[{'id': 7, 'corners': corners}])
            return build(STORE, f'{package}/msg/AprilTagDetectionArray', values)

        return with_detector(tags, with_fields(recorded(), '/camera_info', p=p))

    assert replay(flight(straight), EXTERNAL).assert_silent().error() < 0.3
    assert replay(flight(CAMERA), EXTERNAL).error() > 1
    assert replay(flight(CAMERA), EXTERNAL, 'detector.external.image:=same').error() < 0.3
    assert replay(flight(CAMERA, 0 * p), EXTERNAL).error() < 0.3  # nothing can have rectified it


@pytest.mark.parametrize('tail', ['', '; uint8 accelerometer_clipping; uint8 gyro_clipping'])
def test_px4s_gyro_in_its_old_and_new_layout(tmp_path, tail):
    kind = 'px4_msgs/msg/SensorCombined'
    store = store_of({kind: PX4 + tail})

    def combined(imu):
        rate = np.float32([getattr(imu.angular_velocity, axis) for axis in 'xyz'])
        return build(store, kind, {'timestamp': stamp_ns(imu) // 1000, 'gyro_rad': rate})

    px4 = renamed(changed(recorded(), '/imu', combined), '/imu', '/fmu/out/sensor_combined')
    bag = write_ros2(tmp_path / 'px4', px4, store=store)
    assert replay(bag, ROTATION).assert_silent().error() == pytest.approx(
        replay(recorded()).error(), rel=0.01
    )
    converted = renamed(on(recorded(), '/imu'), '/imu', '/mavros/imu')
    both = write_ros2(tmp_path / 'both', merged(px4, converted), store=store)
    assert replay(both).assert_silent().table == clean()


def xcdr2(imu, order='<'):
    frame = imu.header.frame_id.encode() + b'\0'
    head = struct.pack(f'{order}iII', *divmod(stamp_ns(imu), 10**9), len(frame)) + frame
    doubles = np.frombuffer(messages.serialize(imu)[-37 * 8 :], '<f8').astype(f'{order}f8')
    return bytes([0, 6 + (order == '<'), 0, 0]) + head + bytes(-len(head) % 4) + doubles.tobytes()


@pytest.mark.parametrize('order', '<>')
@pytest.mark.parametrize('frame', ['', 'imu', 'imu_1', 'imu_link', 'imu_sensor_link'])
def test_the_live_reader_follows_the_encapsulation(frame, order):
    data = xcdr2(messages.imu_message(5 * 10**9, (1, 2, 3), frame), order)
    assert cdr.read_imu(data) == (5 * 10**9, (1, 2, 3), frame)
    with pytest.raises(InputError, match='encapsulation 000b'):
        cdr.read_imu(b'\0\x0b' + data[2:])


def test_xcdr2_in_a_bag_is_read_or_named():
    items = changed(recorded(), '/imu', lambda imu: (imu.__msgtype__, xcdr2(imu)))
    assert replay(items).assert_silent().table == clean()

    def marked(info):
        return info.__msgtype__, b'\0\7' + messages.serialize(info)[2:]

    assert 'XCDR2' in replay(changed(recorded(), '/camera_info', marked)).err


@pytest.mark.parametrize(
    ('kind', 'topic', 'words', 'remedy'),
    [
        ('foxglove_msgs/msg/CompressedVideo', '/image', [], 'image_transport republish'),
        ('ffmpeg_image_transport_msgs/msg/FFMPEGPacket', '/image', [], 'encoded video'),
        ('darknet_ros_msgs/msg/BoundingBoxes', '/image', [EXTERNAL], 'Detection2DArray'),
        ('px4_msgs/msg/VehicleAngularVelocity', '/imu', [], 'one of sensor_msgs/msg/Imu'),
    ],
)
def test_a_topic_of_another_type_is_named_with_the_remedy(tmp_path, kind, topic, words, remedy):
    store = store_of({kind: 'uint8[] data'})
    other = changed(on(recorded(), topic), topic, lambda _: build(store, kind))
    bag = write_ros2(tmp_path / 'bag', merged(without(recorded(), topic), other), store=store)
    for said in (replay(bag, *words).err, check(bag, *words).out):
        assert f'{topic} has the type {kind}' in said and remedy in said


def printed(cells):
    """A slanted view of a marker of these cells, on white."""
    picture = np.kron(np.pad(cells, 3, constant_values=255), np.ones((9, 9))).astype(np.uint8)
    warp = np.array([[0.9, 0.2, 40], [-0.15, 0.85, 70]])
    return cv2.GaussianBlur(cv2.warpAffine(picture, warp, (320, 240), borderValue=200), (3, 3), 0)


def marker(name='DICT_5X5_100', border=1):
    codes = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
    draw = getattr(cv2.aruco, 'generateImageMarker', None) or cv2.aruco.drawMarker
    return draw(codes, 9, codes.markerSize + 2 * border, borderBits=border)


def standard_41h12():
    cells = 255 * np.random.default_rng(3).integers(0, 2, (9, 9))
    cells[1:8, 1:8] = np.pad(np.pad(cells[3:6, 3:6], 1, constant_values=255), 1)
    return cells


@pytest.mark.parametrize(
    ('image', 'words'),
    [
        (printed(marker()[:, ::-1]), 'DICT_5X5_100, with ids [9], but mirrored'),
        (255 - printed(marker()), 'white on black'),
        (
            printed(marker('DICT_APRILTAG_36h11', 2)),
            '36h11, with ids [9], but with a border of two',
        ),
        (printed(standard_41h12()), 'tagStandard41h12'),
        (printed(marker('DICT_6X6_50')), 'DICT_6X6_1000, with ids [9]. Set'),
    ],
    ids=lambda value: value[-14:] if isinstance(value, str) else '',
)
def test_a_marker_that_is_not_read_is_named_at_once_or_look_by_look(image, words):
    survey = MarkerSurvey('DICT_5X5_100')
    assert words in survey.identify([image, image])
    for _ in range(45):
        survey.add_image(image)
    assert words in survey.finding
    survey.add_image(np.zeros_like(image))
    assert not survey.finding


def test_mirrored_images_are_not_blamed_on_the_dictionary():
    outcome = replay(with_pixels(recorded(), np.fliplr), 'imu.enabled:=false')
    assert 'mirrored' in outcome.err and 'Check detector.aruco.dictionary' not in outcome.err


def test_the_report_opens_with_a_verdict_a_frame_and_the_residuals():
    outcome = replay(recorded())
    body = (outcome.folder / 'report.html').read_text('utf-8').partition('<body>')[2]
    marks = 'from the detections, with no problems.', 'data:image/jpeg', 'Residuals', '<h2>Bearing'
    places = [body.index(mark) for mark in marks]
    assert places == sorted(places)
