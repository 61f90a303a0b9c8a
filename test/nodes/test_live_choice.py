"""One choice of target for `bearing` and `cmd_vel`, and the controller's state."""

import time

import numpy as np
import pytest

from live import start_separately

# isort: split
from geometry_msgs.msg import TwistStamped, Vector3Stamped
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import SetBool, Trigger

from bearing_eqf import Bearings
from bearing_eqf.formats import clouds
from bearing_eqf.geometry import sphere

pytestmark = pytest.mark.live
LEFT_AND_RIGHT = sphere.normalize(np.array([[-0.3, 0, 1], [0.3, 0, 1]]))


def set_parameter(graph, node, name, value):
    change = [Parameter(name, value=value).to_parameter_msg()]
    assert (
        graph.call(SetParameters, f'/{node}/set_parameters', parameters=change)
        .results[0]
        .successful
    )


def test_bearing_and_cmd_vel_follow_one_choice_wherever_it_is_made(graph):
    values = {'imu.enabled': False, 'detector.type': 'external', 'ibvs.timeout': 1}
    start_separately(graph, values, ['observer_node'])
    start_separately(graph, values | {'target.ids': [1]}, ['ibvs_node'])
    publisher = graph.node.create_publisher(PointCloud2, 'bearings/measured', 5)

    def publish():
        seen = Bearings(time.time_ns(), np.arange(2), LEFT_AND_RIGHT)
        publisher.publish(clouds.write_bearings(seen, 'camera'))

    graph.node.create_timer(0.03, publish)
    bearings, commands = (
        graph.record(Vector3Stamped, 'bearing'),
        graph.record(TwistStamped, 'cmd_vel'),
    )

    def await_side(sign):
        graph.until(lambda: commands and sign * commands[-1][1].twist.angular.y > 0.1)
        graph.until(lambda: bearings and sign * bearings[-1][1].vector.x > 0.1)

    def is_enabled():
        reply = graph.call(GetParameters, '/ibvs_node/get_parameters', names=['ibvs.enabled'])
        return reply.values[0].bool_value

    assert not is_enabled()
    graph.call(SetBool, '/ibvs_node/enable', data=True)
    assert is_enabled()
    await_side(1)
    set_parameter(graph, 'observer_node', 'target.ids', [0])
    await_side(-1)
    graph.call(Trigger, '/observer_node/reset')
    commands.clear()
    await_side(-1)
    set_parameter(graph, 'ibvs_node', 'target.ids', [0])
    set_parameter(graph, 'ibvs_node', 'target.ids', [1])
    await_side(1)
    set_parameter(graph, 'ibvs_node', 'ibvs.enabled', False)
    graph.await_status('/ibvs_node', 'state: disabled')


def test_the_watchdog_runs_on_simulated_time(graph):
    graph.run('run', 'ibvs_node', values={'ibvs.enabled': True, 'use_sim_time': True})
    clock, commands = (
        graph.node.create_publisher(Clock, '/clock', 10),
        graph.record(TwistStamped, 'cmd_vel'),
    )
    tick = Clock()

    def advance():
        tick.clock.sec += 1
        clock.publish(tick)
        time.sleep(0.05)
        return len(commands) > 3

    graph.until(advance)
    graph.await_nodes('/ibvs_node')
    count = len(commands)
    graph.await_nodes('/ibvs_node')
    assert len(commands) == count
