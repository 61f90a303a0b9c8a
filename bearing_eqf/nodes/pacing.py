"""Publishing recorded or simulated messages at their own pace."""

import threading
import time
from collections.abc import Iterable

from rclpy.publisher import Publisher

PATIENCE = 20.0  # seconds to wait for a first subscriber
SETTLING = 1.5  # seconds without a new subscriber, after which all are taken to be there


def await_subscribers(publishers: Iterable[Publisher], stop: threading.Event) -> None:
    """Hold back the start until the nodes that were launched alongside are listening."""
    publishers = list(publishers)
    heard, deadline = 0, time.monotonic() + PATIENCE
    while time.monotonic() < deadline and not stop.wait(0.05):
        count = sum(publisher.get_subscription_count() for publisher in publishers)
        if count > heard:
            heard, deadline = count, time.monotonic() + SETTLING


class Pacer:
    """Sleeps until each message is due. `origin_ns` is due now, and long pauses are cut short."""

    def __init__(self, origin_ns: int, stop: threading.Event) -> None:
        self._previous_ns, self._due, self._stop = origin_ns, time.monotonic(), stop

    def wait_for(self, arrival_ns: int) -> bool:
        """False once the process is stopping."""
        step = (arrival_ns - self._previous_ns) * 1e-9
        self._previous_ns = arrival_ns
        self._due += step if 0 <= step < 10 else 0
        return not self._stop.wait(max(self._due - time.monotonic(), 0))
