"""Subscriptions to a camera that follow what its driver offers."""

import contextlib
from collections.abc import Callable
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from bearing_eqf.formats import cdr
from bearing_eqf.nodes.transport.interfaces import LATCHED

_TYPES = {'sensor_msgs/msg/Image': Image, 'sensor_msgs/msg/CompressedImage': CompressedImage}
_OVERLAP = 5  # images that a new subscription may hear again: a driver's usual depth


class CameraTopics:
    """Takes images raw or compressed, and reliably from a publisher that is reliable.

    An image travels in many fragments. Best effort loses it with any one of them, which happens
    even within one host, but it is the only way to hear a best-effort publisher.
    """

    def __init__(
        self,
        node: Node,
        subscribe: Callable[[Any, str, bool], Subscription],
        on_latched_info: Callable[[CameraInfo], None],
    ) -> None:
        """`subscribe` takes the images' type, their topic, and whether they are reliable."""
        self._node, self._subscribe, self._on_info = node, subscribe, on_latched_info
        self._source: tuple[Any, str, bool] | None = None  # type, topic, reliable
        self._subscription: Any = None
        self._hears_latched = False
        self._newest_ns = self._overlap = 0

    def follow(self, wants_images: bool) -> None:
        """Look at the graph, and subscribe anew if it has changed."""
        node = self._node
        source = None
        if wants_images:
            source = self._offered() or self._source or (Image, 'image', False)
        if source != self._source:
            if self._subscription:
                node.destroy_subscription(self._subscription)
                self._overlap = _OVERLAP
            self._source, self._subscription = source, None
        if source and not self._subscription:
            # DDS refuses a new type until `take_arrivals` has let go of the old subscription.
            with contextlib.suppress(rclpy_implementation.RCLError):
                self._subscription = self._subscribe(*source)
        # Not before it is of use, since it draws a QoS warning from any other publisher.
        if not self._hears_latched and any(
            info.qos_profile.durability == LATCHED.durability
            for info in self._publishers('camera_info')
        ):
            self._hears_latched = True
            node.create_subscription(CameraInfo, 'camera_info', self._on_info, LATCHED)

    def is_new(self, image: bytes) -> bool:
        """False for what the subscription before had passed. That is no fault of the driver."""
        may_repeat, self._overlap = self._overlap > 0, max(self._overlap - 1, 0)
        stamp_ns = cdr.read_stamp(image)
        if may_repeat and stamp_ns <= self._newest_ns:
            return False
        self._newest_ns = stamp_ns
        return True

    def _offered(self) -> tuple[Any, str, bool] | None:
        """Raw comes first: image_transport offers both, and compresses only for subscribers."""
        # Remapping `image` does not move the names below it.
        below = self._node.resolve_topic_name('image') + '/compressed'
        for topic in ('image', 'image/compressed', below):
            if found := [info for info in self._publishers(topic) if info.topic_type in _TYPES]:
                policies = {info.qos_profile.reliability for info in found}
                return _TYPES[found[0].topic_type], topic, policies == {ReliabilityPolicy.RELIABLE}
        return None

    def _publishers(self, topic: str) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
