"""What the nodes share that publish sensor data from a thread of their own."""

import threading

from bearing_eqf.health import Health, Problem
from bearing_eqf.nodes.runtime.diagnostics import LOG_PERIOD
from bearing_eqf.nodes.runtime.process import Process, ThreadedNode


class SourceNode(ThreadedNode):
    """It has no status on /diagnostics, so its problems go to the log."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.health = Health(self._log)

    def start(self, process: Process) -> None:
        process.start(lambda: self.play(process.stop))

    def play(self, stop: threading.Event) -> None:
        """Publish until the end, or until `stop` is set."""
        raise NotImplementedError

    def _log(self, problem: Problem) -> None:
        self.get_logger().warning(problem.message, throttle_duration_sec=LOG_PERIOD)
