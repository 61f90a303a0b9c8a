"""Colour images as messages."""

import array

import numpy as np
from sensor_msgs.msg import Image


def bgr_image(stamp_ns: int, frame_id: str, bgr: np.ndarray) -> Image:
    height, width = bgr.shape[:2]
    image = Image(height=height, width=width, encoding='bgr8', step=3 * width)
    image.header.frame_id = frame_id
    image.header.stamp.sec, image.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    image.data = array.array('B', bgr.tobytes())  # which rclpy takes without checking each byte
    return image
