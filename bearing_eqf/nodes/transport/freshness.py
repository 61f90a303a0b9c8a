"""What time it is, for judging the stamp of one of observer_node's outputs."""

import contextlib
from typing import Any

from rclpy.node import Node

from bearing_eqf.health import Health, InputError
from bearing_eqf.nodes.transport.rig_topic import RigTopic


class Freshness:
    """Outputs are stamped on the camera's clock. If that is off, the gyro's is the true one."""

    def __init__(self, node: Node, health: Health) -> None:
        self._clock, self._offset_ns = node.get_clock(), 0
        self._rig = RigTopic(node, health, self._on_rig, shares=False)

    def now_ns(self, stamp_ns: int) -> int:
        """The node's time, on whichever of the two clocks suits this stamp."""
        now_ns = self._clock.now().nanoseconds
        return min(now_ns, now_ns - self._offset_ns, key=lambda time_ns: abs(time_ns - stamp_ns))

    def _on_rig(self, message: Any) -> None:
        with contextlib.suppress(InputError):  # which observer_node reports
            if findings := self._rig.read_if_newer(message):
                self._offset_ns = round(findings.values.get('offset', 0) * 1e9)
