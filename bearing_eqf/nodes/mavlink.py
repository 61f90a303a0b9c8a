"""mavlink_node: the primary target as LANDING_TARGET. It never arms or steers the vehicle."""

import math
import threading

from geometry_msgs.msg import PointStamped, Vector3Stamped
from sensor_msgs.msg import Imu

from bearing_eqf.autopilot.bridge import Bridge
from bearing_eqf.autopilot.gyro import GyroSample
from bearing_eqf.config import Config
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.nodes.runtime.base import BaseNode
from bearing_eqf.nodes.transport.flag_topic import FlagListener
from bearing_eqf.nodes.transport.freshness import Freshness
from bearing_eqf.pipeline import outputs

IMU_FRAME = 'base_link'  # as MAVROS names the vehicle's forward, left and up
_WARNING = 4  # of MAV_SEVERITY, where less is worse


class MavlinkNode(BaseNode):
    """The link has a thread of its own, since a serial port or a name lookup can block."""

    def __init__(self) -> None:
        super().__init__('mavlink_node', ('mavlink',))
        settings, clock = self.config.mavlink, self.get_clock()
        self.inputs = ['bearing', 'heartbeat', *['gyro'] * settings.gyro]
        self._bridge = Bridge(
            settings,
            self.health,
            lambda: clock.now().nanoseconds,
            Freshness(self, self.health).now_ns,
            self._publish_gyro,
            self._log_text,
        )
        if settings.gyro:
            self._imu = self.offer(Imu, 'imu', 200)
        self._lens = FlagListener(self, outputs.TARGET_LENS)
        self.listen(Vector3Stamped, outputs.BEARING, self._on_bearing, 10)
        self.listen(PointStamped, outputs.POSITION, self._on_position, 10)

    def work(self, stop: threading.Event) -> None:
        """Serve the link until `stop`."""
        while not stop.is_set():
            self._bridge.serve()
        self._bridge.close()

    def reconfigure(self, config: Config) -> None:
        self._bridge.sender.settings = config.mavlink

    def describe(self) -> tuple[str, dict[str, str]]:
        silence = ''
        if not self._bridge.link.is_heard:
            silence = (
                f'No autopilot with system id {self.config.mavlink.system_id} is heard on '
                f'{self.config.mavlink.url}. Check the link, its baud rate and mavlink.system_id.'
            )
        elif self.diagnostics.recent('bearing withheld'):
            silence = (
                "Nothing is sent, since the camera's field of view is only assumed. Rock the "
                'camera until it is measured, or give a calibration.'
            )
        elif not self.diagnostics.recent('bearing'):
            silence = 'Nothing is sent, since bearing is silent: the target is lost or uncertain.'
        return silence, self._bridge.collect_facts()

    def _on_bearing(self, message: Vector3Stamped) -> None:
        if self._lens.is_set:
            self.health.counts['bearing withheld'] += 1
            return
        vector = message.vector
        self._bridge.sender.add_bearing(stamp_ns(message), (vector.x, vector.y, vector.z))

    def _on_position(self, message: PointStamped) -> None:
        point = message.point
        self._bridge.sender.add_range(stamp_ns(message), math.hypot(point.x, point.y, point.z))

    def _publish_gyro(self, sample: GyroSample) -> None:
        message = Imu()
        message.header.frame_id = IMU_FRAME
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(sample.stamp_ns, 10**9)
        message.orientation_covariance[0] = -1.0  # which says that there is no orientation
        rate, acceleration = message.angular_velocity, message.linear_acceleration
        rate.x, rate.y, rate.z = sample.rate
        acceleration.x, acceleration.y, acceleration.z = sample.acceleration
        self._imu.publish(message)

    def _log_text(self, text: str, severity: int) -> None:
        # rclpy ties a severity to each line of code that logs.
        if severity <= _WARNING:
            self.get_logger().warning(f'The autopilot says: {text}')
        else:
            self.get_logger().info(f'The autopilot says: {text}')
