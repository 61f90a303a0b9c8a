"""The baselines for CPU time: what one would write in rclpy to find a marker, or follow a box."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
import rclpy
from geometry_msgs.msg import PointStamped, PolygonStamped
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import Image

from bearing_eqf.formats.headers import stamp_ns
from benchmarks.boxes.playing import Clip
from benchmarks.frame_cost import opencv_search
from benchmarks.moving import Restarted

_KEPT = 20  # frames
Finder = Callable[[int, np.ndarray], np.ndarray]  # from a stamp and an image to centres (N, 2)


def markers(_: Node) -> Finder:
    search = opencv_search()
    return lambda _, pixels: np.reshape(search(pixels)[0], (-1, 4, 2)).mean(1)


def median_flow(node: Node) -> Finder:
    """Starts again at each late box, and catches up through the frames since."""
    frames: list[Any] = []  # None once they are old
    numbers: dict[int, int] = {}  # by their stamp
    tracker = Restarted('MedianFlow', Clip(np.zeros(0), frames))

    def on_box(message: PolygonStamped) -> None:
        corners = np.array([(point.x, point.y) for point in message.polygon.points])
        number = numbers.get(stamp_ns(message))
        if number is not None and frames[number] is not None:
            tracker.add_boxes(number, np.r_[corners.mean(0), np.ptp(corners, axis=0)][None])

    def find(stamp: int, pixels: np.ndarray) -> np.ndarray:
        number = numbers[stamp] = len(frames)
        frames.append(pixels)
        centres = tracker.add_frame(number).boxes[:, :2]
        if number >= _KEPT:
            frames[number - _KEPT] = None
        return centres

    node.create_subscription(PolygonStamped, 'detections', on_box, 10)
    return find


def main() -> None:
    rclpy.init()
    node = rclpy.create_node('plain')
    cv2.setNumThreads(1)
    find = {'markers': markers, 'median_flow': median_flow}[sys.argv[1]](node)
    publisher = node.create_publisher(PointStamped, 'centre', 10)

    def on_image(image: Image) -> None:
        pixels = np.frombuffer(image.data, np.uint8).reshape(image.height, image.width, -1)
        for x, y in find(stamp_ns(image), pixels)[:1].tolist():
            message = PointStamped(header=image.header)
            message.point.x, message.point.y = x, y
            publisher.publish(message)

    node.create_subscription(Image, 'image', on_image, 2)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == '__main__':
    main()
