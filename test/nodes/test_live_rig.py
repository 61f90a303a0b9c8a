"""Three processes and no parameters, on a rig whose camera is stamped late."""

import signal
from pathlib import Path

import pytest

from live import LARGE_IMAGES, PIPELINE, Output, dds_profile, start_separately

# isort: split
from geometry_msgs.msg import TwistStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from std_srvs.srv import Trigger

from bearing_eqf.config.files import parse_parameter_file
from benchmarks.live import feed
from benchmarks.live.graph import private_graph

pytestmark = pytest.mark.live
OFFSET = 0.2  # s: the gyro's stamps are right, and so the images' are this early


class EarlyImages(feed.Clip):
    def messages(self, topic, start_ns):
        shift_ns = round(OFFSET * 1e9) * (topic != 'imu')
        for arrival_ns, name, stamp_ns, data in super().messages(topic, start_ns):
            yield arrival_ns, name, stamp_ns - shift_ns, data

    def errors(self, estimate):
        true_ns = estimate.stamp_ns + round(OFFSET * 1e9)
        return super().errors(type(estimate)(**vars(estimate) | {'stamp_ns': true_ns}))


def test_the_rig_is_found_shared_saved_and_kept_through_restarts(monkeypatch, tmp_path):
    monkeypatch.setenv('ROS_HOME', str(tmp_path))
    clip = EarlyImages(width=480, height=320)
    with dds_profile(LARGE_IMAGES), private_graph() as graph:
        children = start_separately(graph, {'ibvs.enabled': True}, (*PIPELINE, 'ibvs_node'))
        assert 'measured yet' in graph.call(Trigger, '/observer_node/save_rig').message
        playing, output = feed.Feed(graph, clip), Output(graph)
        commands = graph.record(TwistStamped, 'cmd_vel')

        def await_gyro():
            graph.until(lambda: all(e.has_gyro for e in output.await_accuracy(clip, samples=100)))

        await_gyro()
        stamps = [estimate.stamp_ns for estimate in feed.estimates(output.heard)]
        assert stamps == sorted(set(stamps))
        graph.await_status('/observer_node', 'from the estimate; measured')
        graph.until(
            lambda: commands and commands[-1][1].twist.angular.x
        )  # though stamps look stale

        reply = graph.call(Trigger, '/observer_node/save_rig')
        path = Path(reply.message.partition('\n')[0].removeprefix('# Saved as '))
        assert path == tmp_path / 'bearing_eqf' / 'estimated_rig.yaml'
        values = parse_parameter_file(path.read_text('utf-8'), path.name)
        assert values['imu.time_offset'] == pytest.approx(OFFSET, abs=0.002)
        assert values['imu.rotation_to_camera'] == pytest.approx(
            clip.simulator.rotation_to_camera, abs=0.01
        )

        # Each restarts while there are no images, so the rig can only come from the others.
        for name in PIPELINE[::-1]:
            playing.muted.add('image')
            children[name].end(signal.SIGKILL)
            children |= start_separately(graph, None, [name])
            graph.until(lambda child=children[name]: 'Measured, and used' in child.log)
            playing.muted.clear()
            await_gyro()

        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        graph.node.create_publisher(String, 'rig', latched).publish(String(data='something else'))
        graph.await_status('/observer_node', 'not one that these nodes send')
        await_gyro()
