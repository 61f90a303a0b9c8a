"""The three nodes as three processes. The tests share them, and the last one ends them."""

import math
import re
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from live import PIPELINE, Output, start_separately

# isort: split
from geometry_msgs.msg import Vector3Stamped
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Image, Imu, PointCloud2
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from bearing_eqf import Status
from bearing_eqf.formats import clouds
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.geometry import sphere
from benchmarks.live.feed import Feed, estimates
from benchmarks.live.graph import private_graph

pytestmark = pytest.mark.live


@pytest.fixture(scope='module')
def rig(clip):
    with private_graph() as graph:
        values = {**clip.parameters, 'observer.max_age': 2, 'observer.gian': 2.0}
        children = start_separately(graph, values)
        feed, output = Feed(graph, clip), Output(graph)
        graph.await_nodes(*(f'/{name}' for name in PIPELINE))
        output.await_features()
        yield SimpleNamespace(graph=graph, children=children, feed=feed, output=output)


def test_each_gyro_sample_gives_the_true_bearings(rig, clip):
    def keeps_up():  # a node that is short of processor time skips outputs, as it should
        found = rig.output.await_accuracy(clip, samples=400)
        stamps = [e.stamp_ns for e in found]
        assert set(stamps) <= rig.feed.sent_ns.keys()
        assert all(np.isfinite(e.velocity).all() and (e.sigma > 0).all() for e in found)
        return (
            np.mean(np.diff(stamps) == 5_000_000) > 0.98
            and np.mean([e.status == Status.DETECTED for e in found]) > 0.8
        )

    rig.graph.until(keeps_up)


def test_flow_is_the_motion_that_rotation_does_not_explain(rig, clip):
    heard = rig.graph.record(PointCloud2, 'bearings/flow')
    rig.graph.until(lambda: len(heard) > 30)
    errors, speeds = [], []
    for flow in (clouds.read_flow(message) for _, message in heard[:30] if message.width == 4):
        before, after = flow.stamp_ns - flow.interval_ns, flow.stamp_ns
        turn = clip.simulator.pose(before).rotation.T @ clip.simulator.pose(after).rotation
        moved = (
            clip.simulator.truth(after).directions - clip.simulator.truth(before).directions @ turn
        )
        speeds.append(np.linalg.norm(moved, axis=1) * 1e9 / flow.interval_ns)
        errors.append(np.linalg.norm(flow.velocity - moved * 1e9 / flow.interval_ns, axis=1))
    assert len(errors) > 20
    assert np.median(errors) < 0.2 * np.median(speeds)


def test_the_centroid_and_the_image_points_follow_the_filtered_cloud(rig):
    centres = rig.graph.record(Vector3Stamped, 'bearing')
    points = rig.graph.record(PointCloud2, 'bearings/points')
    rig.graph.until(lambda: centres and points)
    rig.output.next(5)
    by_stamp = {e.stamp_ns: e for e in estimates(rig.output.heard[-1000:])}
    centre = centres[0][1]
    assert centre.header.frame_id == 'camera_optical_frame'
    expected = sphere.normalize(by_stamp[stamp_ns(centre)].directions.sum(0))
    assert [centre.vector.x, centre.vector.y, centre.vector.z] == pytest.approx(expected, abs=1e-6)
    flat = clouds.read_bearings(points[0][1])
    rays = by_stamp[flat.stamp_ns].directions
    np.testing.assert_allclose(flat.directions, rays / rays[:, 2:], atol=1e-6)


def test_the_documented_subscriber_prints_the_features(rig, clip):
    page = (Path(__file__).parents[2] / 'docs' / 'getting-started.md').read_text(encoding='utf-8')
    code = re.search(r'```python\n(.*?)```', page, re.S)[1]
    child = rig.graph.spawn(sys.executable, '-u', '-c', code)
    rig.graph.until(lambda: child.log.count('\n') > 8)
    printed = re.findall(r'feature (\d+) is at (\S+) (\S+)\n', child.log)
    child.end()
    # A Ctrl-C that lands inside rclpy's take ends a bare script with a RuntimeError. The tests that
    # share this graph must not take that for a node's crash.
    rig.graph.children.remove(child)
    rays = np.concatenate([e.directions for e in estimates(rig.output.heard[-1000:])])
    assert {int(key) for key, _, _ in printed} == set(clip.simulator.truth(0).ids)
    assert np.abs(rays[:, :2] / rays[:, 2:] - np.array(printed[0][1:], float)).max(1).min() < 1e-4


def test_debug_topics_come_while_someone_listens(rig):
    images = rig.graph.record(Image, 'debug/image')
    markers = rig.graph.record(MarkerArray, 'debug/markers')
    rig.graph.until(lambda: images and markers)
    for subscription in list(rig.graph.node.subscriptions):
        if 'debug' in subscription.topic_name:
            rig.graph.node.destroy_subscription(subscription)
    image = images[0][1]
    pixels = np.frombuffer(image.data, np.uint8).reshape(480, 752, 3)
    assert image.encoding == 'bgr8'
    assert np.ptp(pixels, axis=2).any(), 'a grey frame has colour only where something is drawn'
    assert sum(marker.ns == 'ray' for marker in markers[0][1].markers) == 4


def test_parameters_are_described_and_a_misspelt_one_is_reported(rig):
    call, names = rig.graph.call, ['observer.max_age']
    described = call(DescribeParameters, '/observer_node/describe_parameters', names=names)
    assert described.descriptors[0].description
    assert described.descriptors[0].floating_point_range[0].to_value == 60
    assert (
        call(GetParameters, '/observer_node/get_parameters', names=names).values[0].double_value
        == 2
    )
    assert 'observer.gain' in rig.graph.await_status('/observer_node', 'observer.gian').message
    assert 'observer.gian' in rig.children['observer_node'].log


def set_parameter(rig, name, value):
    change = [Parameter(name, value=value).to_parameter_msg()]
    return rig.graph.call(
        SetParameters, '/observer_node/set_parameters', parameters=change
    ).results[0]


@pytest.mark.parametrize(
    ('name', 'value'),
    [
        ('observer.gain', -1),
        ('observer.gain', 'high'),
        ('observer.gain', math.nan),
        ('observer.mode', 'paper'),
    ],
)
def test_a_bad_change_is_refused_with_a_reason(rig, name, value):
    result = set_parameter(rig, name, value)
    assert not result.successful
    assert name in result.reason


def test_a_change_takes_effect_at_once(rig):
    assert set_parameter(rig, 'observer.max_sigma', 1e-4).successful
    rig.output.await_features(0)
    assert set_parameter(rig, 'observer.max_sigma', 1).successful
    rig.output.await_features(4)


def test_reset_forgets_the_features(rig):
    rig.feed.muted.add('image')
    rig.output.next(40)
    assert rig.graph.call(Trigger, '/observer_node/reset').success
    after = rig.output.next(20)[-1]
    rig.feed.muted.clear()
    assert not len(after.ids)
    rig.output.await_features(4)


def test_bad_messages_are_dropped_and_counted(rig, clip):
    graph, start = rig.graph, len(rig.output.heard)
    imu, image = Imu(), Image(height=480, width=752, step=752, encoding='mono8', data=bytes(9))
    imu.angular_velocity.x = math.nan
    cloud = deserialize_message(rig.output.heard[-1][1], PointCloud2)
    cloud.fields.pop(3)
    measured = graph.node.create_publisher(PointCloud2, 'bearings/measured', 5)

    def dropped():
        imu.header.stamp = image.header.stamp = graph.node.get_clock().now().to_msg()
        rig.feed.publishers['imu'].publish(imu)
        rig.feed.publishers['image'].publish(image)
        measured.publish(cloud)
        time.sleep(0.2)
        facts = graph.facts('/observer_node') | graph.facts('/feature_node')
        return all(f'{role} dropped (total)' in facts for role in ('imu', 'image', 'measured'))

    graph.until(dropped)
    rig.output.await_accuracy(clip)
    assert all(np.isfinite(e.directions).all() for e in estimates(rig.output.heard[start:]))
    assert 'lacks a numeric field id' in rig.children['observer_node'].log


def test_signals_end_the_nodes_cleanly(rig):
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGINT
    for child, number in zip(rig.children.values(), numbers, strict=True):
        child.send_signal(number)
        time.sleep(0.03)
        assert child.end(number) == 0  # a launcher repeats its signal
        assert 'Traceback' not in child.log
