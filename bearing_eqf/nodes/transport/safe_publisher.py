"""A publisher that carries on when DDS refuses a message."""

from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

from bearing_eqf.health import Health


class SafePublisher:
    """rclpy raises on a refusal, which would end the thread that publishes.

    On a busy machine Fast DDS 3 refuses for some milliseconds, when a resend still holds the
    writer's last free buffer. Refusals are counted and reported in `health`.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        topic: str,
        qos: QoSProfile | int,
        health: Health,
        overrides: QoSOverridingOptions | None = None,
    ) -> None:
        self.publisher = node.create_publisher(kind, topic, qos, qos_overriding_options=overrides)
        self.name = self.publisher.topic_name
        self._health = health

    def subscribers(self) -> int:
        return self.publisher.get_subscription_count()

    def publish(self, message: Any) -> None:
        try:
            self.publisher.publish(message)
        except RuntimeError:  # RCLError is one, and so is a failure to serialise
            self._health.counts['output refused'] += 1
            self._health.report(
                f'output.refused {self.name}',
                f'DDS refused a message on {self.name}, which is dropped. If that lasts, '
                "lower the machine's load, and check the limits in your DDS profile.",
            )
