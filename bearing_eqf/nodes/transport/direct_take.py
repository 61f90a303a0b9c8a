"""Messages taken past the executor, which at sensor rates would cost as much as the filter."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from rclpy.clock import Clock
from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.waitable import Waitable
from rosgraph_msgs.msg import Clock as ClockMessage

_TIMEOUT = 0.2  # s after which a stop, or a change of topics, is noticed


class DirectTakeNode(Node):
    """Leaves timers, services and rare topics to the executor.

    /clock is read only when the time is asked for, so no timer of this node may follow it.
    """

    def __init__(self, name: str, **options: Any) -> None:
        self.gyro: Subscription | None = None
        self._polled: list[Subscription] = []
        self._awaited: tuple[Subscription, ...] = ()  # replaced whole: another thread reads it
        super().__init__(name, **options)

    def on_gyro_drained(self) -> None:
        """Called when the queue of the `gyro` subscription has run empty."""

    def take_on_arrival(self, topic: Subscription) -> None:
        """Have `take_arrivals` call its callback."""
        self._awaited += (topic,)

    def take_on_demand(self, topic: Subscription) -> None:
        """Let its messages wait for `arrived`."""
        self._polled.append(topic)

    @property
    def subscriptions(self) -> Iterator[Subscription]:
        """Those that the executor is to wait for."""
        taken = self._taken()
        return (each for each in super().subscriptions if each not in taken)

    @property
    def waitables(self) -> Iterator[Waitable]:
        """Likewise. A wait for a subscription's QoS events ends whenever it holds a message."""
        hidden = {handler for each in self._taken() for handler in each.event_handlers}
        return (each for each in super().waitables if each not in hidden)

    def destroy_subscription(self, subscription: Subscription) -> bool:
        self._awaited = tuple(each for each in self._awaited if each is not subscription)
        return super().destroy_subscription(subscription)

    def get_clock(self) -> Clock:
        for topic in self._clocks():
            for tick in arrived(topic):
                _deliver(topic, tick)
        return super().get_clock()

    def take_arrivals(self, stop: threading.Event) -> None:
        """A thread's loop, until `stop`."""
        while not stop.is_set():
            if topics := self._awaited:
                with contextlib.suppress(InvalidHandle):  # one has just been destroyed
                    self._take_in_turn(topics, stop)
            else:
                stop.wait(_TIMEOUT)

    def _take_in_turn(self, topics: tuple[Subscription, ...], stop: threading.Event) -> None:
        """Wait as rclpy's `wait_for_message` does, for as long as these are the topics."""
        context, handles = self.context.handle, [each.handle for each in topics]
        assert context
        timeout_ns, ahead = round(_TIMEOUT * 1e9), None  # a gyro sample, taken to see if one waits
        with contextlib.ExitStack() as in_use:
            wait_set = rclpy_implementation.WaitSet(len(handles), 0, 0, 0, 0, 0, context)
            in_use.callback(wait_set.destroy_when_not_in_use)
            for entity in (context, wait_set, *handles):
                in_use.enter_context(entity)
            while not stop.is_set() and (topics is self._awaited or ahead is not None):
                wait_set.clear_entities()
                for handle in handles:
                    wait_set.add_subscription(handle)
                wait_set.wait(timeout_ns if ahead is None else 0)
                for index, topic in enumerate(topics):
                    message = ahead if topic is self.gyro else None
                    if message is None and wait_set.is_ready('subscription', index):
                        message = _next(topic)
                    if message is None:
                        continue
                    _deliver(topic, message)
                    if topic is self.gyro and (ahead := _next(topic)) is None:
                        self.on_gyro_drained()

    def _clocks(self) -> list[Subscription]:
        """rclpy's own, for as long as use_sim_time is set."""
        return [each for each in super().subscriptions if each.msg_type is ClockMessage]

    def _taken(self) -> list[Subscription]:
        return [*self._awaited, *self._polled, *self._clocks()]


def arrived(topic: Subscription) -> Iterator[Any]:
    """The messages that are waiting."""
    with contextlib.suppress(InvalidHandle), topic.handle:
        while (message := _next(topic)) is not None:
            yield message


def _deliver(topic: Subscription, message: Any) -> None:
    callback: Any = topic.callback  # none of them takes the message's info
    callback(message)


def _next(topic: Subscription) -> Any:
    """An empty buffer is no message. A new subscription to large images can yield thousands."""
    taken = topic.handle.take_message(topic.msg_type, topic.raw)
    return taken[0] if taken and taken[0] != b'' else None
