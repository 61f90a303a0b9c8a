"""`bearing-eqf echo`: live bearings as a table."""

import math
import time
from collections.abc import Sequence

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2

from bearing_eqf.formats import clouds
from bearing_eqf.nodes.runtime.process import ros_process
from bearing_eqf.nodes.transport.pacing import SETTLING
from bearing_eqf.report.table import table_of


def run_echo(topic: str, rate: float, once: bool, ros_args: Sequence[str]) -> int:
    """Print the newest message, at most `rate` times a second, until a signal."""
    with ros_process(ros_args) as process:
        node = Node('bearing_eqf_echo')
        newest: list[PointCloud2] = []

        def keep(message: PointCloud2) -> None:
            newest[:] = [message]

        name = node.create_subscription(
            PointCloud2, topic, keep, qos_profile_sensor_data
        ).topic_name
        process.spin([node])
        heard = time.monotonic()
        while not process.stop.wait(1 / rate):
            if newest:
                print(table_of(clouds.read_any(newest.pop())), end='\n\n', flush=True)
                heard = time.monotonic()
                if once:
                    process.stop.set()
            elif time.monotonic() - heard > SETTLING:  # finding the publisher may take that long
                heard = math.inf
                print(f'Nothing arrives on {name}. /diagnostics may say why.', flush=True)
        process.wait()
    return 0
