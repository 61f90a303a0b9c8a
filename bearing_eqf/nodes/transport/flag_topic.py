"""A latched topic that says whether the bearings beside it rest on an assumed lens."""

from rclpy.node import Node
from std_msgs.msg import Bool

from bearing_eqf.health import Health
from bearing_eqf.nodes.transport.interfaces import NEWEST
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher


class FlagPublisher:
    def __init__(self, node: Node, topic: str, health: Health) -> None:
        self._publisher = SafePublisher(node, Bool, topic, NEWEST, health)
        self._value: bool | None = None

    def set(self, value: bool) -> None:
        """Call this before each publication of the bearings."""
        if value != self._value:
            self._value = value
            self._publisher.publish(Bool(data=value))


class FlagListener:
    def __init__(self, node: Node, topic: str) -> None:
        self._node = node
        self._value: bool | None = None
        self._topic = node.create_subscription(Bool, topic, self._on_flag, NEWEST).topic_name

    @property
    def is_set(self) -> bool:
        """The bearings may overtake the flag, so one that is offered but unheard counts as set."""
        return self._node.count_publishers(self._topic) > 0 if self._value is None else self._value

    def _on_flag(self, message: Bool) -> None:
        self._value = message.data
