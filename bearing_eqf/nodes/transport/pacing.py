"""Publishing recorded or simulated messages at their own pace."""

import threading
import time
from collections.abc import Iterable

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from bearing_eqf.health import Health
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher

PATIENCE = 20.0  # seconds to wait for a first subscriber
# Seconds without a new subscriber, after which all are taken to be there. Nodes can find one
# publisher up to 3 s apart, which is how often Fast DDS announces it.
SETTLING = 4.0
_CATCH_UP = 0.02  # seconds of lateness that are made up for
_CLOCK_STEP_NS = 10_000_000


def await_subscribers(publishers: Iterable[SafePublisher], stop: threading.Event) -> None:
    """Hold back the start until the nodes that were launched alongside are listening."""
    publishers = list(publishers)
    heard, deadline = 0, time.monotonic() + PATIENCE
    while time.monotonic() < deadline and not stop.wait(0.05):
        count = sum(publisher.subscribers() for publisher in publishers)
        if count > heard:
            heard, deadline = count, time.monotonic() + SETTLING


class Pacer:
    """Sleeps until each message is due, and cuts long pauses short.

    With `own_clock` it publishes /clock, and a machine that cannot keep up slows that clock down.
    """

    def __init__(self, node: Node, health: Health, own_clock: bool) -> None:
        self.now_ns = 0  # the arrival time of the newest message
        self._clock = SafePublisher(node, Clock, '/clock', 10, health) if own_clock else None
        self._due = 0.0
        self._tick_ns = 0

    def start(self, origin_ns: int) -> None:
        """Make `origin_ns` due now."""
        self.now_ns, self._due = origin_ns, time.monotonic()

    def wait_for(self, arrival_ns: int, stop: threading.Event) -> bool:
        """False once the process is stopping."""
        step = (arrival_ns - self.now_ns) * 1e-9
        self._due += step if 0 <= step < 10 else 0
        if self._clock:
            self._due = max(self._due, time.monotonic() - _CATCH_UP)
        if stop.wait(max(self._due - time.monotonic(), 0)):
            return False
        self.now_ns = arrival_ns
        if self._clock and not 0 <= arrival_ns - self._tick_ns < _CLOCK_STEP_NS:
            self._tick_ns, tick = arrival_ns, Clock()
            tick.clock.sec, tick.clock.nanosec = divmod(arrival_ns, 10**9)
            self._clock.publish(tick)
        return True
