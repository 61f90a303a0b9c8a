"""Messages taken past the executor, which at gyro rates would cost as much as the filter."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

_TIMEOUT_NS = 200_000_000


def arrived(subscription: Subscription) -> Iterator[bytes]:
    """The messages that are waiting, serialised."""
    with subscription.handle:
        while (data := _taken(subscription)) is not None:
            yield data


class DirectTopics:
    """Waits for messages as rclpy's `wait_for_message` does, and takes them in turn."""

    def __init__(self, context: Context) -> None:
        self.topics: list[tuple[Subscription, Callable[[bytes], None], bool]] = []
        self.on_no_gyro: Callable[[], None] = lambda: None  # when its queue has run empty
        self._context = context

    def add(self, topic: Subscription, callback: Callable[[bytes], None], is_gyro: bool) -> None:
        self.topics.append((topic, callback, is_gyro))

    def serve(self, stop: threading.Event) -> None:
        """Until `stop`. No topic may be added meanwhile."""
        context, handles = self._context.handle, [each.handle for each, _, _ in self.topics]
        assert context
        ahead = None  # a gyro sample that was taken to see if there is one
        with contextlib.ExitStack() as in_use:
            wait_set = rclpy_implementation.WaitSet(len(handles), 0, 0, 0, 0, 0, context)
            in_use.callback(wait_set.destroy_when_not_in_use)
            for entity in (context, wait_set, *handles):
                in_use.enter_context(entity)
            while not stop.is_set():
                wait_set.clear_entities()
                for handle in handles:
                    wait_set.add_subscription(handle)
                wait_set.wait(_TIMEOUT_NS if ahead is None else 0)
                for index, (topic, callback, is_gyro) in enumerate(self.topics):
                    data = ahead if is_gyro else None
                    if data is None and wait_set.is_ready('subscription', index):
                        data = _taken(topic)
                    if data is None:
                        continue
                    callback(data)
                    if is_gyro:
                        ahead = _taken(topic)
                        if ahead is None:
                            self.on_no_gyro()


def _taken(topic: Subscription) -> bytes | None:
    taken = topic.handle.take_message(topic.msg_type, True)
    return taken[0] if taken else None
