"""Messages that are taken past the executor."""

import pytest

import live  # noqa: F401

# isort: split
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu

from bearing_eqf.health import Health
from bearing_eqf.nodes.engine import Engine
from bearing_eqf.nodes.vision import VisionNode

pytestmark = pytest.mark.live


class CountingExecutor(SingleThreadedExecutor):
    """It asks for its nodes each time that it begins to wait."""

    waits = 0

    def get_nodes(self):
        self.waits += 1
        return super().get_nodes()


def test_a_gyro_sample_that_waits_for_a_frame_does_not_wake_the_executor(graph):
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    graph.resources.callback(rclpy.shutdown)
    node, executor = VisionNode('flow_node', Health()), CountingExecutor()
    graph.resources.callback(node.destroy_node)
    graph.resources.callback(executor.shutdown)
    node.attach(Engine(node.config, node.health, ['flow'], observes=False))
    executor.add_node(node)
    publisher = node.create_publisher(Imu, 'imu', 1)
    graph.until(publisher.get_subscription_count)
    publisher.publish(Imu())

    calls = 5
    for _ in range(calls):
        executor.spin_once(0.1)
    assert calls - 1 <= executor.waits <= 3 * calls
    assert [role for source in node.engine.sources for role, _ in source()] == ['imu']
