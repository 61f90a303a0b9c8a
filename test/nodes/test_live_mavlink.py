"""mavlink_node against a peer on loopback, which reads LANDING_TARGET as each autopilot does."""

import math
import time

import numpy as np
import pytest

from autopilot_peer import ARDUPILOT, PX4, Peer, common
from live import Output

# isort: split
from geometry_msgs.msg import PointStamped, Vector3Stamped
from sensor_msgs.msg import Imu

from bearing_eqf.formats import cdr
from bearing_eqf.geometry import sphere
from benchmarks.live.feed import Feed

pytestmark = pytest.mark.live
RAY = sphere.normalize(np.array([0.5, -0.3, 1.0]))  # right of the image's middle, and above it
AHEAD_RIGHT_BELOW = sphere.normalize(np.array([0.3, 0.5, 1.0]))


def as_ardupilot_reads(message):
    assert message.frame == common.MAV_FRAME_BODY_FRD
    if message.position_valid:
        return np.array([message.x, message.y, message.z]) / message.distance
    return sphere.normalize(np.array([-math.tan(message.angle_y), math.tan(message.angle_x), 1]))


def as_px4_reads(message):
    """The sensor's ray is (angle_x, angle_y, 1), and by default it is yawed by 90°."""
    assert not message.position_valid, 'PX4 takes a position only in its local frame'
    return sphere.normalize(np.array([-message.angle_y, message.angle_x, 1]))


class Source:
    """Stands in for observer_node at 100 Hz, while `ray` is set."""

    def __init__(self, graph, ray=RAY, distance=0):
        self.ray, self.distance, self.late = ray, distance, 0
        self._bearing = graph.node.create_publisher(Vector3Stamped, 'bearing', 5)
        self._position = graph.node.create_publisher(PointStamped, 'target/position', 5)
        graph.node.create_timer(0.01, self._publish)

    def _publish(self):
        stamp_ns, ray = time.time_ns() - round(self.late * 1e9), self.ray
        if ray is not None:
            self._bearing.publish(cdr.vector_stamped(stamp_ns, 'camera', ray))
            if self.distance:
                self._position.publish(cdr.vector_stamped(stamp_ns, 'camera', ray * self.distance))


def next_target(graph, peer, skipped=5):
    count = len(peer.targets) + skipped
    graph.until(lambda: len(peer.targets) > count)
    return peer.targets[-1]


@pytest.mark.parametrize(
    ('autopilot', 'read'), [(ARDUPILOT, as_ardupilot_reads), (PX4, as_px4_reads)]
)
def test_each_autopilot_reads_the_true_direction_and_only_while_it_is_fresh(graph, autopilot, read):
    peer, source = Peer(graph.resources, autopilot), Source(graph)
    child = graph.run('run', 'mavlink_node', values={'mavlink.url': peer.url, 'mavlink.rate': 20})
    graph.await_status(
        '/mavlink_node', 'autopilot: ' + ('px4' if autopilot == PX4 else 'ardupilot')
    )
    for source.distance in (0, 3.0):
        message = graph.until(
            lambda: (m := next_target(graph, peer)).distance == pytest.approx(source.distance) and m
        )
        assert read(message) == pytest.approx(AHEAD_RIGHT_BELOW, abs=1e-5)
    next_target(graph, peer, skipped=20)
    steps = np.diff([message.time_usec for message in peer.targets[-20:]])
    assert np.median(steps) == pytest.approx(50_000, abs=12_000)

    faults = [('late', 1.0, 'beyond mavlink.timeout'), ('ray', RAY * np.nan, 'no unit vector')]
    faults += [('ray', None, 'bearing is silent')]
    faults += [('ray', -RAY, 'not below the vehicle')] * (autopilot == PX4)
    for name, value, words in faults:
        setattr(source, name, value)
        graph.await_status('/mavlink_node', words)
        count = len(peer.targets)
        graph.await_nodes('/mavlink_node')
        assert len(peer.targets) == count
        source.ray, source.late = RAY, 0
    next_target(graph, peer)
    assert peer.was_only_asked
    assert child.end() == 0
    assert child.log.count('inputs are healthy') == 1


def test_a_forward_camera_on_a_serial_port_that_is_unplugged_and_comes_back(graph):
    ray = RAY * (1, -1, 1)  # below the middle of the image, and so below the vehicle
    path, _ = graph.folder / 'tty', Source(graph, ray, distance=2.0)
    values = {'mavlink.url': f'{path},115200', 'mavlink.rotation_to_body': [0.5, 0.5, 0.5, 0.5]}
    graph.run('run', 'mavlink_node', values=values)
    for _ in range(2):
        graph.await_status('/mavlink_node', 'is tried again each second')
        peer = Peer(graph.resources, ARDUPILOT, path=path)
        assert as_ardupilot_reads(next_target(graph, peer)) == pytest.approx(
            ray[[2, 0, 1]], abs=1e-5
        )
        graph.await_status('/mavlink_node', 'OK')
        peer.close()


def test_the_autopilots_gyro_is_published_and_used_at_once(graph):
    peer, heard = Peer(graph.resources, ARDUPILOT), graph.record(Imu, 'imu')
    values = {'mavlink.url': peer.url, 'mavlink.gyro': True}
    child = graph.run('run', 'observer_node', 'mavlink_node', values=values)
    graph.await_status('/observer_node', 'gyro in use: yes')
    graph.until(lambda: heard)
    assert heard[-1][1].angular_velocity.y == pytest.approx(-0.2)
    peer.say(b'PrecLand: Target Lost')
    graph.until(lambda: 'The autopilot says: PrecLand: Target Lost' in child.log)


def test_a_pad_reaches_the_autopilot_from_the_images(graph, clip):
    peer = Peer(graph.resources, ARDUPILOT)
    values = {**clip.parameters, 'target.markers': [7, 0.3, 0.0, 0.0], 'mavlink.url': peer.url}
    names = 'feature_node', 'flow_node', 'observer_node', 'mavlink_node'
    child = graph.run('run', *names, values=values)
    Feed(graph, clip)
    Output(graph).await_features(5)

    def is_right():
        message = next_target(graph, peer)
        x, y, z = sphere.normalize(clip.simulator.truth(message.time_usec * 1000).directions.sum(0))
        return (
            message.position_valid
            and sphere.angle(as_ardupilot_reads(message), np.array([-y, x, z])) < 0.005
        )

    graph.until(is_right)
    assert 1.3 < peer.targets[-1].distance < 2.7
    graph.until(
        lambda: child.log.count('inputs are healthy') == 3 and 'target is found' in child.log
    )


@pytest.mark.parametrize('url', ['', 'udpout:127.0.0.1', 'udpout:127.0.0.1:99999', __file__])
def test_a_missing_or_unusable_url_stops_the_start(graph, url):
    child = graph.run('run', 'mavlink_node', values={'mavlink.url': url})
    assert child.wait(60) == 2
    assert 'mavlink.url' in child.log and 'Traceback' not in child.log
