"""What the nodes share that publish sensor data from a thread of their own."""

import threading
from collections.abc import Callable, Sequence

from rclpy.node import Node

from bearing_eqf.health import Health, Problem
from bearing_eqf.nodes.runtime.diagnostics import LOG_PERIOD
from bearing_eqf.nodes.runtime.process import ros_process


class SourceNode(Node):
    """It has no status on /diagnostics, so its problems go to the log."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.health = Health(self._log)

    def play(self, stop: threading.Event) -> None:
        """Publish until the end, or until `stop` is set."""
        raise NotImplementedError

    def _log(self, problem: Problem) -> None:
        self.get_logger().warning(problem.message, throttle_duration_sec=LOG_PERIOD)


def run_source(make_node: Callable[[], SourceNode], ros_args: Sequence[str]) -> int:
    """Run a process that ends when its node has played."""
    with ros_process(ros_args) as process:
        node = make_node()
        process.spin([node])
        process.start(lambda: node.play(process.stop))
        process.wait()
    return 0
