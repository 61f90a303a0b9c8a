"""simulator_node: the rendered scene in real time, with a camera that obeys cmd_vel."""

import threading
import time
from collections import deque
from collections.abc import Sequence

from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2

from bearing_eqf.health import InputError
from bearing_eqf.nodes.runtime.process import run_node
from bearing_eqf.nodes.runtime.source_node import SourceNode
from bearing_eqf.nodes.transport.pacing import Pacer, await_subscribers
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher
from bearing_eqf.pipeline import outputs
from bearing_eqf.replay.simulation import simulated_messages
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator

_TOPICS = {
    'image': (Image, 5),
    'camera_info': (CameraInfo, 5),
    'imu': (Imu, 200),
    outputs.TRUTH: (PointCloud2, 200),
}


class SimulatorNode(SourceNode):
    """Commands are in the camera's optical frame.

    Stamps are on the wall clock or, with `own_clock` or `use_sim_time`, on the /clock it publishes.
    """

    def __init__(self, scenario: Scenario, own_clock: bool = False) -> None:
        super().__init__('simulator_node')
        self.simulator = Simulator(scenario)
        self.pacer = Pacer(
            self, self.health, own_clock or bool(self.get_parameter('use_sim_time').value)
        )
        self._messages = simulated_messages(self.simulator)
        self._outputs = {
            topic: SafePublisher(self, kind, topic, depth, self.health)
            for topic, (kind, depth) in _TOPICS.items()
        }
        self.newest_image = b''  # as it was sent
        self._commands: deque[TwistStamped] = deque(maxlen=1)
        self.create_subscription(
            TwistStamped, 'cmd_vel', lambda twist: self._commands.append(twist), 1
        )

    def play(self, stop: threading.Event) -> None:
        """Publish until the scenario ends or `stop` is set."""
        await_subscribers(self._outputs.values(), stop)
        self.simulator.start_ns = time.time_ns()
        self.pacer.start(self.simulator.start_ns)
        for arrival_ns, topic, _, data in self._messages:
            if not self.pacer.wait_for(arrival_ns, stop):
                return
            self._outputs[topic].publish(data)
            if topic == 'image':
                self.newest_image = data
            if self._commands:
                self._obey(self._commands.pop())

    def _obey(self, message: TwistStamped) -> None:
        linear, angular = ((v.x, v.y, v.z) for v in (message.twist.linear, message.twist.angular))
        try:
            self.simulator.command(linear, angular)
        except InputError as error:
            self.health.report(error.kind, str(error))


def run_simulator(scenario: Scenario, ros_args: Sequence[str]) -> int:
    return run_node(lambda: SimulatorNode(scenario), ros_args)
