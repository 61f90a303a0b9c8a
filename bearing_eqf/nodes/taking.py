"""Messages taken past the executor, which at gyro rates would cost as much as the filter."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

_TIMEOUT_NS = 200_000_000
_GYRO_TURN = 16  # samples for each message of another topic, so that none overtakes the gyro


def arrived(subscription: Subscription) -> Iterator[bytes]:
    """The messages that are waiting, serialised."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, True):
            yield taken[0]


class DirectTopics:
    """Waits for messages as rclpy's `wait_for_message` does, and takes them in turn."""

    def __init__(self, context: Context) -> None:
        self.topics: list[tuple[Subscription, Callable[[bytes], None], int]] = []
        self.on_no_gyro: Callable[[], None] = lambda: None  # when its queue has run empty
        self._context = context

    def add(self, topic: Subscription, callback: Callable[[bytes], None], is_gyro: bool) -> None:
        self.topics.append((topic, callback, _GYRO_TURN if is_gyro else 1))

    def serve(self, stop: threading.Event) -> None:
        """Until `stop`. No topic may be added meanwhile."""
        context, handles = self._context.handle, [each.handle for each, _, _ in self.topics]
        assert context
        with contextlib.ExitStack() as in_use:
            wait_set = rclpy_implementation.WaitSet(len(handles), 0, 0, 0, 0, 0, context)
            in_use.callback(wait_set.destroy_when_not_in_use)
            for entity in (context, wait_set, *handles):
                in_use.enter_context(entity)
            while not stop.is_set():
                wait_set.clear_entities()
                for handle in handles:
                    wait_set.add_subscription(handle)
                wait_set.wait(_TIMEOUT_NS)
                for index, topic in enumerate(self.topics):
                    if wait_set.is_ready('subscription', index):
                        self._take(*topic)

    def _take(self, topic: Subscription, callback: Callable[[bytes], None], most: int) -> None:
        for count in range(most):
            if not (taken := topic.handle.take_message(topic.msg_type, True)):
                if count:
                    self.on_no_gyro()
                return
            callback(taken[0])
