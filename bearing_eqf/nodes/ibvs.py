"""ibvs_node: the reference controller."""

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
from bearing_eqf.formats.transforms import StaticTransforms
from bearing_eqf.health import InputError
from bearing_eqf.nodes.runtime.base import BaseNode
from bearing_eqf.nodes.transport.freshness import Freshness
from bearing_eqf.nodes.transport.interfaces import LATCHED, optional_message
from bearing_eqf.nodes.transport.target_ids import TargetIdsRelay
from bearing_eqf.nodes.transport.unpacking import Unpacker
from bearing_eqf.observer.data.samples import Estimate
from bearing_eqf.pipeline import outputs
from bearing_eqf.target.selector import make_selector

WATCHDOG_PERIOD = 0.02
FINAL_ZEROS = 3


class IbvsNode(BaseNode):
    """Commands once per estimate, and from a watchdog when estimates stop.

    While disabled it is silent, after a few zeros, so that another source can drive the robot.
    """

    def __init__(self) -> None:
        super().__init__('ibvs_node', ('ibvs', 'target', 'detector'))
        self.inputs = ['estimate']
        transforms = optional_message('tf2_msgs', 'TFMessage')
        self._controller = Controller(self.config.ibvs, has_tf=bool(transforms))
        self._transforms = StaticTransforms()
        if self._controller.needs_tf:
            self.create_subscription(transforms, '/tf_static', self._on_transforms, LATCHED)
        self._selector = make_selector(self.config)  # for a source that makes none
        self._relay = TargetIdsRelay(self, self.config.target.given_ids)
        self.every(0.25, self._relay.serve)
        self._freshness = Freshness(self, self.health)
        self._estimate: Estimate | None = None
        self._camera_frame = ''
        self._is_fed = False  # by an estimate, since the watchdog last looked
        self._reason = DISABLED
        self._zeros_owed = 0
        self._commands = self.offer(TwistStamped if self.config.ibvs.stamped else Twist, 'cmd_vel')
        self._unpack = Unpacker(PointCloud2)
        self.listen(PointCloud2, outputs.FILTERED, self._on_estimate, 1, raw=True)
        self.create_service(SetBool, '~/enable', self._enable)
        self.create_service(Trigger, '~/store_goal', self._store_goal)
        self.create_timer(WATCHDOG_PERIOD, self._watch)  # on simulated time, if that is used

    def describe(self) -> tuple[str, dict[str, str]]:
        facts = {'state': self._reason.partition(':')[0] or 'servoing'}
        return ('' if self._reason == DISABLED else self._reason), facts

    def reconfigure(self, config: Config) -> None:
        if config.ibvs.enabled and not self._controller.enabled:
            self._selector.reset()
        self._controller.settings = config.ibvs
        self._controller.enable(config.ibvs.enabled)
        self._relay.change(config.target.given_ids)

    def destroy_node(self) -> None:
        if self._controller.enabled or self._zeros_owed:
            for _ in range(FINAL_ZEROS):
                self._publish(np.zeros(3), np.zeros(3))
                time.sleep(WATCHDOG_PERIOD)
        super().destroy_node()

    def _on_estimate(self, data: bytes) -> None:
        self.health.counts['estimate'] += 1
        try:
            message = self._unpack(data)
            estimate = clouds.read_estimate(message)
        except InputError as error:
            self.health.counts['estimate dropped'] += 1
            self.health.report(error.kind, str(error))
            return
        if self._camera_frame != message.header.frame_id:
            self._camera_frame = message.header.frame_id
            self._mount()
        self._estimate, self._is_fed = estimate, True
        if self.config.ibvs.mode == 'pointing':
            rows = estimate.primary
            if rows is None:
                rows = self._selector.rows(estimate, self.config.target.given_ids)
            self._estimate = None if rows is None else estimate.take(rows)
        self._command()

    def _on_transforms(self, message: Any) -> None:
        self._transforms.add(message)
        self._mount()

    def _mount(self) -> None:
        pose = self._transforms.pose(self.config.ibvs.frame_id, self._camera_frame)
        if pose is not None and self._controller.needs_tf:
            self._controller.mount(pose[:3, :3], pose[:3, 3])

    def _watch(self) -> None:
        if not self._is_fed:
            self._command()
        self._is_fed = False

    def _now_ns(self) -> int:
        return self._freshness.now_ns(self._estimate.stamp_ns if self._estimate else 0)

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
        self.set_parameters([Parameter('ibvs.enabled', value=request.data)])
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
