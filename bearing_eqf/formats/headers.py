"""The std_msgs/Header of any message."""

from typing import Any


def stamp_ns(message: Any) -> int:
    """The header's stamp in nanoseconds. rosbags gives ROS 1 stamps the same fields as rclpy."""
    stamp = message.header.stamp
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)
