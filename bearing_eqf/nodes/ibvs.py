"""ibvs_node: the reference controller."""

import contextlib
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import SetBool, Trigger

from bearing_eqf.config import Config
from bearing_eqf.control.controller import DISABLED, Controller
from bearing_eqf.formats import clouds
from bearing_eqf.health import InputError
from bearing_eqf.nodes.base import BaseNode
from bearing_eqf.nodes.rig_topic import RigTopic
from bearing_eqf.observer.samples import Estimate
from bearing_eqf.pipeline import outputs

WATCHDOG_PERIOD = 0.02
FINAL_ZEROS = 3


class IbvsNode(BaseNode):
    """Commands once per estimate, and from a watchdog when estimates stop.

    While disabled it is silent, after a few zeros, so that another source can drive the robot.
    """

    def __init__(self) -> None:
        super().__init__('ibvs_node', ('ibvs', 'target', 'detector'))
        self._controller = Controller(self.config.ibvs)
        self._target = outputs.primary_target(self.config)
        self._estimate: Estimate | None = None
        self._camera_frame = ''
        self._received = 0.0
        self._reason = DISABLED
        self._zeros_owed = 0
        self._commands = self.offer(TwistStamped if self.config.ibvs.stamped else Twist, 'cmd_vel')
        self.listen(PointCloud2, outputs.FILTERED, self._on_estimate, 1)
        self._offset_ns = 0
        self._rig = RigTopic(self, self._on_rig, shares=False)
        self.create_service(SetBool, '~/enable', self._enable)
        self.create_service(Trigger, '~/store_goal', self._store_goal)
        self.every(WATCHDOG_PERIOD, self._watch)

    def describe(self) -> tuple[str, dict[str, str]]:
        facts = {'state': self._reason.partition(':')[0] or 'servoing'}
        return ('' if self._reason == DISABLED else self._reason), facts

    def reconfigure(self, config: Config) -> None:
        self._controller.settings = config.ibvs

    def destroy_node(self) -> None:
        if self._controller.enabled or self._zeros_owed:
            for _ in range(FINAL_ZEROS):
                self._publish(np.zeros(3), np.zeros(3))
                time.sleep(WATCHDOG_PERIOD)
        super().destroy_node()

    def _on_estimate(self, message: PointCloud2) -> None:
        self.health.counts['estimate'] += 1
        try:
            estimate = clouds.read_estimate(message)
        except InputError as error:
            self.health.counts['estimate dropped'] += 1
            self.health.report(error.kind, str(error))
            return
        self._camera_frame, self._received = message.header.frame_id, time.monotonic()
        self._estimate = estimate
        if self.config.ibvs.mode == 'pointing':
            rows = self._target.rows(estimate, self.config.target.ids)
            self._estimate = None if rows is None else estimate.take(rows)
        self._command()

    def _on_rig(self, message: Any) -> None:
        with contextlib.suppress(InputError):  # which observer_node reports
            if findings := self._rig.news(message):
                self._offset_ns = round(findings.values.get('offset', 0) * 1e9)

    def _watch(self) -> None:
        if time.monotonic() - self._received > WATCHDOG_PERIOD:
            self._command()

    def _now_ns(self) -> int:
        """The node's clock or, if that has stopped with a simulation or a bag, how long it was."""
        now_ns = self.get_clock().now().nanoseconds
        silent = time.monotonic() - self._received
        if self._estimate and silent > self.config.ibvs.timeout:
            return self._estimate.stamp_ns + round(silent * 1e9)
        if not (self._estimate and self._estimate.has_gyro):
            return now_ns
        # If the camera's stamps are off, so are the estimates', and the gyro's are the true ones.
        stamp_ns = self._estimate.stamp_ns
        return min(now_ns, now_ns - self._offset_ns, key=lambda time_ns: abs(time_ns - stamp_ns))

    def _command(self) -> None:
        command = self._controller.command(self._estimate, self._now_ns())
        self._reason = command.reason
        if self._controller.enabled or self._zeros_owed:
            self._zeros_owed = FINAL_ZEROS if self._controller.enabled else self._zeros_owed - 1
            self._publish(command.linear, command.angular)

    def _publish(self, linear: np.ndarray, angular: np.ndarray) -> None:
        message: Twist | TwistStamped = Twist(linear=_vector(linear), angular=_vector(angular))
        if self.config.ibvs.stamped:
            message = TwistStamped(twist=message)
            message.header.stamp = self.get_clock().now().to_msg()
            message.header.frame_id = self.config.ibvs.frame_id or self._camera_frame
        self._commands.publish(message)
        self.health.counts['command'] += 1

    def _enable(self, request: Any, response: Any) -> Any:
        if request.data and not self._controller.enabled:
            self._target.reset()
            self._estimate = None
        self._controller.enable(request.data)
        self._command()
        response.success, response.message = True, 'enabled' if request.data else 'disabled'
        return response

    def _store_goal(self, _: Any, response: Any) -> Any:
        try:
            goal = list(self._controller.store_goal(self._estimate, self._now_ns()))
        except InputError as error:
            response.success, response.message = False, str(error)
            return response
        self.set_parameters([Parameter('ibvs.goal', value=goal)])
        response.success, response.message = True, f'ibvs.goal: {[round(v, 6) for v in goal]}'
        return response


def _vector(values: np.ndarray) -> Vector3:
    x, y, z = values.tolist()
    return Vector3(x=x, y=y, z=z)
