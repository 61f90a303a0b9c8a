"""Cameras, detectors and set-ups as users have them, live."""

import threading
import time

import cv2
import numpy as np
import pytest
from live import Output

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point32, PolygonStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from bearing_eqf.formats import clouds
from benchmarks.live.feed import Clip, Feed

pytestmark = pytest.mark.live


def test_best_effort_compressed_images_with_one_latched_camera_info(graph, clip):
    clip.prepare(['image'])
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    info = next(clip.messages('camera_info', clip.origin_ns))[3]
    graph.node.create_publisher(CameraInfo, 'camera_info', latched).publish(info)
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
    graph.run('run', values=clip.parameters, ros_args=['-r', 'image:=/cam'])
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
        graph.node.destroy_publisher(camera.publishers['image'])
        output.await_features(0)


def policies(graph, topic):
    return [i.qos_profile.reliability for i in graph.node.get_subscriptions_info_by_topic(topic)]


def test_qos_can_be_overridden(graph):
    override = 'qos_overrides./imu.subscription.reliability:=reliable'
    graph.run('run', 'observer_node', ros_args=['-p', override])
    assert graph.until(lambda: policies(graph, '/imu')) == [ReliabilityPolicy.RELIABLE]


def test_each_missing_piece_is_named_in_turn(graph, clip):
    child = graph.run('run', values={'detector.aruco.dictionary': 'DICT_APRILTAG_36h11'})
    graph.await_status('/feature_node', 'Nothing publishes /image')
    graph.await_status('/observer_node', 'Nothing publishes /imu')
    Feed(graph, clip, ['image'])
    assert (
        graph.await_status('/feature_node', 'camera.calibration_file').level
        == DiagnosticStatus.ERROR
    )
    Feed(graph, clip, ['camera_info'])
    graph.await_status('/feature_node', 'no marker of DICT_APRILTAG_36h11')
    Feed(graph, clip, ['imu'])
    assert (
        graph.await_status('/observer_node', 'imu.rotation_to_camera').level
        == DiagnosticStatus.ERROR
    )
    assert 'imu.rotation_to_camera' in child.log
    assert child.log.count('\n') < 25, 'the log is throttled'


def test_without_a_gyro_bearings_come_at_frame_rate(graph, clip):
    graph.run('run', values=clip.parameters)
    Feed(graph, clip, ['image', 'camera_info'])
    found = Output(graph).await_accuracy(clip, samples=30)
    assert np.median(np.diff([e.stamp_ns for e in found])) == pytest.approx(1e9 / 30, rel=0.01)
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


def test_late_pixels_without_ids_from_another_detector(graph, clip):
    values = {
        'detector.type': 'external',
        'detector.external.message': 'polygon',
        'detector.external.polygon': 'points',
    }
    for name in ('feature_node', 'flow_node', 'observer_node'):
        graph.run('run', name, values={**clip.parameters, **values})
    publisher = graph.node.create_publisher(PolygonStamped, 'detections', 5)

    def publish(truth):
        message = PolygonStamped()
        message.header.frame_id = 'camera_optical_frame'
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(truth.stamp_ns, 10**9)
        x, y = clip.simulator.camera.project(truth.directions)[0].tolist()
        message.polygon.points = [Point32(x=x, y=y)]
        publisher.publish(message)

    Feed(graph, clip)
    detect_slowly(graph, clip, publish)
    output = Output(graph)

    def follows_the_first_corner():
        found = output.next(200)
        if any(e.ids.tolist() != found[0].ids.tolist() or len(e.ids) != 1 for e in found):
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
