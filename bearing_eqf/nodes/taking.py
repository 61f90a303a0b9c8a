"""Messages taken past the executor, which at gyro rates would cost as much as the filter."""

import threading
from collections.abc import Callable, Iterator

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

_TIMEOUT_NS = 200_000_000


def arrived(subscription: Subscription) -> Iterator[bytes]:
    """The messages that are waiting, serialised."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, True):
            yield taken[0]


def serve_alone(
    subscription: Subscription,
    callback: Callable[[bytes], None],
    context: Context,
    stop: threading.Event,
) -> None:
    """Wait for one message after the other, as rclpy's `wait_for_message` does, until `stop`."""
    handle, kind = subscription.handle, subscription.msg_type
    assert context.handle
    with handle, context.handle:
        wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context.handle)
        with wait_set:
            while not stop.is_set():
                wait_set.clear_entities()
                wait_set.add_subscription(handle)
                wait_set.wait(_TIMEOUT_NS)
                if taken := handle.take_message(kind, True):
                    callback(taken[0])
        wait_set.destroy_when_not_in_use()
