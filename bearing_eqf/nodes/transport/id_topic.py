"""A latched topic that holds a list of feature ids."""

from collections.abc import Callable, Iterable

from rclpy.node import Node
from std_msgs.msg import UInt32MultiArray

from bearing_eqf.health import Health
from bearing_eqf.nodes.transport.interfaces import NEWEST
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher


class IdPublisher:
    def __init__(self, node: Node, topic: str, health: Health) -> None:
        self._publisher = SafePublisher(node, UInt32MultiArray, topic, NEWEST, health)

    def publish(self, ids: Iterable[int]) -> None:
        self._publisher.publish(UInt32MultiArray(data=[number % 2**32 for number in ids]))


def hear_ids(node: Node, topic: str, callback: Callable[[tuple[int, ...]], None]) -> None:
    node.create_subscription(
        UInt32MultiArray, topic, lambda message: callback(tuple(message.data)), NEWEST
    )
