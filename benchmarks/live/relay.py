"""The baseline for latency: a bare rclpy node that republishes each Imu message."""

import sys

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu

from bearing_eqf.nodes.runtime.process import make_executor

if __name__ == '__main__':
    rclpy.init()
    node = rclpy.create_node('relay')
    publisher = node.create_publisher(Imu, 'relayed', 50)
    node.create_subscription(
        Imu, 'imu', lambda imu: publisher.publish(imu), qos_profile_sensor_data
    )
    try:
        if 'events' not in sys.argv:
            rclpy.spin(node)
        executor = make_executor()
        executor.add_node(node)
        while rclpy.ok():
            executor.spin_once(0.1)
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except RuntimeError:  # how an interrupt comes out when it falls inside rclpy's C++ code
        if rclpy.ok():
            raise
