"""Messages that are taken past the executor."""

import pytest

from live import PIPELINE

# isort: split
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu

from bearing_eqf.health import Health
from bearing_eqf.nodes.flow import FlowNode
from bearing_eqf.nodes.runtime.engine import Engine

pytestmark = pytest.mark.live
SIMULATED_TIME = ['-p', 'use_sim_time:=true']


class CountingExecutor(SingleThreadedExecutor):
    """It asks for its nodes each time that it begins to wait."""

    waits = 0

    def get_nodes(self):
        self.waits += 1
        return super().get_nodes()


def test_messages_that_wait_do_not_wake_the_executor(graph):
    rclpy.init(
        args=['test', '--ros-args', *SIMULATED_TIME], signal_handler_options=SignalHandlerOptions.NO
    )
    graph.resources.callback(rclpy.shutdown)
    node, executor = FlowNode('flow_node', Health()), CountingExecutor()
    graph.resources.callback(node.destroy_node)
    graph.resources.callback(executor.shutdown)
    node.attach(Engine(node.config, node.health, ['flow'], observes=False))
    executor.add_node(node)
    for topic, kind in {'imu': Imu, 'image': Image, '/clock': Clock}.items():
        publisher = node.create_publisher(kind, topic, 1)
        graph.until(publisher.get_subscription_count)
        publisher.publish(kind())

    calls = 5
    for _ in range(calls):
        executor.spin_once(0.1)
    assert calls - 1 <= executor.waits <= 3 * calls
    assert [role for source in node.engine.sources for role, _ in source()] == ['imu']


def test_each_node_follows_simulated_time(graph):
    graph.run('run', ros_args=SIMULATED_TIME)
    heard = graph.record(DiagnosticArray, '/diagnostics')
    clock, tick = graph.node.create_publisher(Clock, '/clock', 1), Clock()

    def all_tell_it():
        clock.publish(tick)
        arrays = [array for _, array in heard if array.header.stamp == tick.clock]
        return {array.status[0].name[1:] for array in arrays} == set(PIPELINE)

    for tick.clock.sec in (7, 9):
        assert graph.until(all_tell_it)
