"""Cameras, detectors and set-ups as users have them, live."""

import itertools
import threading
import time

import cv2
import numpy as np
import pytest

from live import Output, start_separately

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point32, PolygonStamped
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, PointCloud2

from bearing_eqf.config.files import parse_parameter_files
from bearing_eqf.formats import clouds
from bearing_eqf.geometry import sphere
from bearing_eqf.health import Health
from bearing_eqf.recordings import messages
from benchmarks.live.feed import Clip, Feed, restamped

pytestmark = pytest.mark.live
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@pytest.mark.parametrize('topic', ['/cam', '/cam/compressed'])
def test_best_effort_compressed_images_with_one_latched_camera_info(graph, clip, topic):
    graph.run('run', values=clip.parameters, ros_args=['-r', f'image:={topic}'])
    graph.await_nodes('/feature_node')
    clip.prepare(['image'])
    info = next(clip.messages('camera_info', clip.origin_ns))[3]
    graph.node.create_publisher(CameraInfo, 'camera_info', LATCHED).publish(info)
    publisher = graph.node.create_publisher(
        CompressedImage, '/cam/compressed', qos_profile_sensor_data
    )

    def compress(image):
        pixels = np.frombuffer(image.data, np.uint8).reshape(image.height, -1)
        data = cv2.imencode('.jpg', pixels, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
        publisher.publish(CompressedImage(header=image.header, format='jpeg', data=data))

    graph.node.create_subscription(Image, '/raw/image', compress, 2)
    Feed(graph, clip, ['image'], namespace='/raw')
    Feed(graph, clip, ['imu'], reliable=False)
    Output(graph).await_accuracy(clip)


def test_a_driver_that_comes_back_with_another_reliability_is_followed(graph, clip):
    values = {**clip.parameters, 'observer.max_age': 0.5}
    graph.run('run', values=values)
    Feed(graph, clip, ['imu', 'camera_info'])
    output = Output(graph)
    for reliable in (True, False):
        camera = Feed(graph, clip, ['image'], reliable=reliable)
        output.await_features(4)
        wanted = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        graph.until(lambda wanted=wanted: policies(graph, '/image') == [wanted])
        camera.stop()
        graph.node.destroy_publisher(camera.publishers['image'].publisher)
        output.await_features(0)


def test_an_image_that_a_new_subscription_hears_again_is_no_fault(graph, clip):
    child = graph.run('run', 'feature_node', values={**clip.parameters, 'imu.enabled': False})
    measured = graph.record(PointCloud2, 'bearings/measured')
    Feed(graph, clip, ['camera_info'])
    clip.prepare(['image'])
    *_, image = next(clip.messages('image', clip.origin_ns))

    def send(stamp_ns):
        publisher.publish(restamped(image, stamp_ns))
        time.sleep(0.2)

    def last_ns():
        return clouds.read_bearings(measured[-1][1]).stamp_ns if measured else 0

    publisher = graph.node.create_publisher(Image, 'image', qos_profile_sensor_data)
    stamps = itertools.count(clip.origin_ns, 50_000_000)
    graph.until(lambda: send(next(stamps)) or last_ns())
    graph.node.destroy_publisher(publisher)
    publisher = graph.node.create_publisher(Image, 'image', 5)
    graph.until(lambda: policies(graph, '/image') == [ReliabilityPolicy.RELIABLE])
    graph.until(publisher.get_subscription_count)
    send(last_ns())
    send(newer_ns := next(stamps))
    graph.until(lambda: last_ns() == newer_ns)
    graph.await_nodes('/feature_node')
    assert 'repeat or step back' not in child.log
    graph.until(lambda: send(newer_ns) or 'repeat or step back' in child.log)


def test_a_topic_of_another_type_is_named(graph, clip):
    child = graph.run('run', 'feature_node', 'observer_node', values=clip.parameters)
    graph.await_nodes('/feature_node')
    graph.node.create_publisher(PolygonStamped, 'imu', 1)
    graph.node.create_publisher(PolygonStamped, 'image', 1)
    graph.await_status('/observer_node', '/imu has the type geometry_msgs/msg/PolygonStamped')
    graph.await_status('/feature_node', 'Republish it as sensor_msgs/msg/Image')
    assert child.poll() is None


def test_echo_prints_the_bearings_as_a_table(graph, clip):
    graph.run('run', values=clip.parameters)
    Feed(graph, clip)
    Output(graph).await_accuracy(clip)
    for topic, last in (('bearings/filtered', 'target'), ('bearings/measured', '°')):
        child = graph.run('echo', topic, '--once')
        assert child.wait(60) == 0
        stamp, heading, *rows = child.log.strip().splitlines()
        assert heading.split()[0] == 'id' and heading.split()[-1] == last
        truth = clip.simulator.truth(round(float(stamp.split()[1]) * 1e9))
        assert [int(row.split()[0]) for row in rows] == truth.ids.tolist()
        right = np.degrees(np.arctan2(truth.directions[:, 0], truth.directions[:, 2]))
        assert [float(row.split()[1]) for row in rows] == pytest.approx(right, abs=2)


@pytest.mark.parametrize(
    'files',
    [
        [[('observer_node', 2), ('/**', 3)]],
        [[('/**', 1), ('observer_node', 2), ('/**', 3)]],
        [[('/**', 1), ('/observer_node', 2)], [('/**', 3)]],
    ],
)
def test_replay_ranks_the_sections_of_parameter_files_as_the_nodes_do(graph, files):
    texts, words = {}, []
    for number, sections in enumerate(files):
        path, section = graph.folder / f'{number}.yaml', '{}:\n  ros__parameters:\n    {}: {}\n'
        texts[path.name] = ''.join(section.format(n, 'observer.gain', v) for n, v in sections)
        path.write_text(texts[path.name])
        words += ['--params-file', str(path)]
    graph.run('run', 'observer_node', ros_args=words)
    reply = graph.call(GetParameters, '/observer_node/get_parameters', names=['observer.gain'])
    assert reply.values[0].double_value == parse_parameter_files(texts, Health())['observer.gain']


def policies(graph, topic):
    return [i.qos_profile.reliability for i in graph.node.get_subscriptions_info_by_topic(topic)]


def test_qos_can_be_overridden(graph):
    override = 'qos_overrides./imu.subscription.reliability:=reliable'
    graph.run('run', 'observer_node', ros_args=['-p', override])
    assert graph.until(lambda: policies(graph, '/imu')) == [ReliabilityPolicy.RELIABLE]
    graph.node.create_publisher(Imu, '/imu', qos_profile_sensor_data)
    graph.await_status('/observer_node', 'The QoS of /imu does not fit (Best effort publisher')


def test_a_qos_that_cuts_off_the_camera_or_the_flow_is_named(graph):
    kinds = {'/image': Image, '/camera_info': CameraInfo, '/bearings/flow': PointCloud2}
    words = [f'qos_overrides.{topic}.subscription.reliability:=reliable' for topic in kinds]
    ros_args = [each for word in words for each in ('-p', word)]
    graph.run('run', 'feature_node', 'observer_node', ros_args=ros_args)
    for topic, kind in kinds.items():
        graph.node.create_publisher(kind, topic, qos_profile_sensor_data)
    for topic in kinds:
        graph.await_status('/feature_node', f'The QoS of {topic} does not fit')


def test_each_missing_piece_is_named_in_turn(graph, clip):
    child = graph.run(
        'run', values={'detector.aruco.dictionary': 'DICT_APRILTAG_36h11', 'imu.estimate': 'none'}
    )
    graph.await_status('/feature_node', 'Nothing publishes /image')
    graph.await_status('/observer_node', 'Nothing publishes /imu')
    Feed(graph, clip, ['image'])
    assert (
        graph.await_status('/feature_node', 'camera.calibration_file').level
        == DiagnosticStatus.ERROR
    )
    Feed(graph, clip, ['camera_info'])
    graph.await_status('/feature_node', 'no marker of DICT_APRILTAG_36h11')
    graph.await_status('/feature_node', 'seem to show DICT_4X4_1000, with ids [7]')
    Feed(graph, clip, ['imu'])
    assert (
        graph.await_status('/observer_node', 'Set imu.rotation_to_camera').level
        == DiagnosticStatus.ERROR
    )
    assert 'imu.rotation_to_camera' in child.log
    assert child.log.count('\n') < 25, 'the log is throttled'


def test_the_rotation_comes_from_tf_static(graph, clip):
    tf2 = pytest.importorskip('tf2_msgs.msg', reason='needs tf2_msgs, which has no wheel')
    rotation = clip.simulator.rotation_to_camera
    mounting = messages.static_transform_message('camera_optical_frame', 'imu_link', rotation)
    publisher = graph.node.create_publisher(tf2.TFMessage, '/tf_static', LATCHED)
    publisher.publish(messages.serialize(mounting))
    start_separately(graph, None)
    Feed(graph, clip)
    output = Output(graph)
    graph.await_status('/observer_node', 'rotation from: /tf_static')
    assert np.ptp([e.stamp_ns for e in output.await_accuracy(clip)]) < 2e9  # at the gyro's rate


def test_without_a_gyro_bearings_come_at_frame_rate(graph, clip):
    graph.run('run', values=clip.parameters)
    Feed(graph, clip, ['image', 'camera_info'])
    output = Output(graph)

    def interval():  # frames are skipped while the node starts up
        return np.median(np.diff([e.stamp_ns for e in output.await_accuracy(clip, samples=30)]))

    graph.until(lambda: interval() == pytest.approx(1e9 / 30, rel=0.01), patience=30)
    graph.await_status('/observer_node', 'frame rate')


def detect_slowly(graph, clip, publish):
    """The truth at 10 Hz, 120 ms late."""
    stop = threading.Event()

    def work():
        while not stop.wait(0.1):
            frame = int((time.time_ns() - clip.origin_ns - 120e6) * 30e-9)
            publish(clip.simulator.truth(clip.origin_ns + round(frame / 30 * 1e9)))

    thread = threading.Thread(target=work)
    thread.start()
    graph.resources.callback(thread.join)
    graph.resources.callback(stop.set)


def test_without_gyro_and_flow_bearings_still_come_with_each_image(graph, clip):
    start_separately(graph, {'detector.type': 'none', 'imu.enabled': False, 'flow.enabled': False})
    Feed(graph, clip, ['image', 'camera_info'])
    publisher = graph.node.create_publisher(PointCloud2, 'bearings/measured', 10)
    detect_slowly(graph, clip, lambda seen: publisher.publish(clouds.write_bearings(seen, 'eye')))
    output = Output(graph)
    output.await_features()

    def interval():
        return np.median(np.diff([estimate.stamp_ns for estimate in output.next(30)]))

    graph.until(lambda: interval() == pytest.approx(1e9 / 30, rel=0.01), patience=30)


def test_the_size_of_an_outline_passes_through_the_three_processes(graph, clip):
    values = {
        'detector.type': 'external',
        'detector.external.message': 'polygon',
        'detector.external.polygon': 'outline',
    }
    start_separately(graph, clip.parameters | values)
    Feed(graph, clip)
    publisher = graph.node.create_publisher(PolygonStamped, 'detections', 10)

    def publish(seen):
        message, pixels = PolygonStamped(), clip.simulator.camera.project(seen.directions)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(seen.stamp_ns, 10**9)
        message.polygon.points = [Point32(x=x, y=y) for x, y in pixels.tolist()]
        publisher.publish(message)

    detect_slowly(graph, clip, publish)
    output = Output(graph)
    output.await_features(1)
    graph.await_nodes('/flow_node')
    graph.until(lambda: int(graph.facts('/flow_node').get('flow measured (total)', 0)) > 20)
    estimate = output.next(1)[0]
    corners = clip.simulator.truth(estimate.stamp_ns).directions
    assert estimate.size[0] == pytest.approx(np.ptp(corners[:, :2], axis=0), rel=0.2)
    assert sphere.angle(estimate.directions[0], sphere.normalize(corners.sum(0))) < 0.03


def polygon_of(pixels):
    message = PolygonStamped()
    message.polygon.points = [Point32(x=x, y=y) for x, y in pixels[:1]]
    return message


def boxes_of(pixels):
    from vision_msgs.msg import Detection2D, Detection2DArray

    box = Detection2D()
    box.bbox.center.position.x, box.bbox.center.position.y = pixels[0]
    return Detection2DArray(detections=[box])


def tags_of(pixels):
    from apriltag_msgs.msg import AprilTagDetection, AprilTagDetectionArray, Point

    corners = [Point(x=pixels[k][0] + 0.5, y=pixels[k][1] + 0.5) for k in (1, 0, 3, 2)]
    return AprilTagDetectionArray(detections=[AprilTagDetection(id=7, corners=corners)])


@pytest.mark.parametrize(
    ('name', 'package', 'message_of', 'count'),
    [
        ('polygon', 'geometry_msgs', polygon_of, 1),
        ('detection2d', 'vision_msgs', boxes_of, 1),
        ('apriltag', 'apriltag_msgs', tags_of, 4),
    ],
)
def test_late_pixels_from_another_detector(graph, clip, name, package, message_of, count):
    pytest.importorskip(package, reason=f'needs the ROS package {package}, which has no wheel')
    values = {
        'detector.type': 'external',
        'detector.external.message': name,
        'detector.external.polygon': 'points',
    }
    start_separately(graph, {**clip.parameters, **values})
    publisher = graph.node.create_publisher(type(message_of([[0.0, 0.0]] * 4)), 'detections', 5)

    def publish(truth):
        message = message_of(clip.simulator.camera.project(truth.directions).tolist())
        message.header.frame_id = 'camera_optical_frame'
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(truth.stamp_ns, 10**9)
        publisher.publish(message)

    Feed(graph, clip)
    detect_slowly(graph, clip, publish)
    output = Output(graph)

    def follows_the_first_corner():
        found = output.next(200)
        if any(e.ids.tolist() != found[0].ids.tolist() or len(e.ids) != count for e in found):
            return False
        errors = [e.directions[0] - clip.simulator.truth(e.stamp_ns).directions[0] for e in found]
        return np.degrees(np.sqrt(3 * np.mean(np.square(errors)))) < 0.3

    graph.until(follows_the_first_corner, patience=30)


def test_late_bearings_from_another_detector(graph, clip):
    graph.run('run', values={**clip.parameters, 'detector.type': 'none'})
    publisher = graph.node.create_publisher(
        PointCloud2, 'bearings/measured', qos_profile_sensor_data
    )
    Feed(graph, clip)
    detect_slowly(
        graph,
        clip,
        lambda truth: publisher.publish(clouds.write_bearings(truth, 'camera_optical_frame')),
    )
    Output(graph).await_accuracy(clip)


def test_two_pipelines_in_namespaces_do_not_disturb_each_other(graph, clip):
    clips = {'/front': clip, '/down': Clip(seed=1, period=2, imu_mounting=[0.0, 2.0, 0.0])}
    for namespace, own in clips.items():
        graph.run('run', values=own.parameters, ros_args=['-r', f'__ns:={namespace}'])
        Feed(graph, own, namespace=namespace)
    for namespace, own in clips.items():
        Output(graph, namespace).await_accuracy(own)
    graph.await_nodes('/front/observer_node', '/down/observer_node')


@pytest.mark.parametrize(
    ('assignment', 'said'),
    [
        ('observer.gain:=-1', 'observer.gain'),
        ('camera.calibration_file:=/nowhere.yaml', '/nowhere.yaml'),
        ('imu.rotation_to_camera:=[0, 0, 0, 2]', 'unit quaternion'),
    ],
)
def test_an_unusable_parameter_stops_the_start_with_one_message(graph, assignment, said):
    child = graph.run('run', ros_args=['-p', assignment])
    assert child.wait(60) == 2
    assert said in child.log
    assert 'Traceback' not in child.log


def test_a_dump_of_the_parameters_keeps_the_offset_of_a_calibration_file(graph, tmp_path):
    file = tmp_path / 'camchain.yaml'
    file.write_text(
        'cam0:\n  camera_model: pinhole\n  intrinsics: [400, 400, 320, 240]\n'
        '  distortion_model: radtan\n  distortion_coeffs: [0, 0, 0, 0]\n'
        '  resolution: [640, 480]\n  timeshift_cam_imu: 0.047\n'
    )
    graph.run('run', 'observer_node', values={'camera.calibration_file': str(file)})
    reply = graph.call(GetParameters, '/observer_node/get_parameters', names=['imu.time_offset'])
    assert reply.values[0].double_value == 0.047
