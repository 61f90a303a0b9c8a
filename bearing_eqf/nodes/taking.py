"""Messages taken past the executor, which at gyro rates would cost as much as the filter."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

_TIMEOUT_NS = 200_000_000


def arrived(subscription: Subscription) -> Iterator[bytes]:
    """The messages that are waiting, serialised."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, True):
            yield taken[0]


def serve_directly(
    callbacks: Mapping[Subscription, Callable[[bytes], None]],
    context: Context,
    stop: threading.Event,
) -> None:
    """Wait for messages as rclpy's `wait_for_message` does, and take them in turn, until `stop`."""
    assert context.handle
    with contextlib.ExitStack() as in_use:
        wait_set = rclpy_implementation.WaitSet(len(callbacks), 0, 0, 0, 0, 0, context.handle)
        in_use.callback(wait_set.destroy_when_not_in_use)
        for entity in (context.handle, wait_set, *(each.handle for each in callbacks)):
            in_use.enter_context(entity)
        while not stop.is_set():
            wait_set.clear_entities()
            for subscription in callbacks:
                wait_set.add_subscription(subscription.handle)
            wait_set.wait(_TIMEOUT_NS)
            for index, (subscription, callback) in enumerate(callbacks.items()):
                if wait_set.is_ready('subscription', index) and (
                    taken := subscription.handle.take_message(subscription.msg_type, True)
                ):
                    callback(taken[0])
