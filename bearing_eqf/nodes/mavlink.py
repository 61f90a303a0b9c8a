"""mavlink_node: the primary target as LANDING_TARGET. It never arms or commands the vehicle."""

import math
import threading
import time

import numpy as np
from geometry_msgs.msg import PointStamped, Vector3Stamped

from bearing_eqf.autopilot.landing_target import landing_target
from bearing_eqf.autopilot.link import Link
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError
from bearing_eqf.nodes.runtime.base import BaseNode
from bearing_eqf.nodes.transport.freshness import Freshness
from bearing_eqf.pipeline import outputs

_RANGE_NS = 100_000_000  # a position this near to a bearing's stamp gives its range


class MavlinkNode(BaseNode):
    """The link has a thread of its own, since a serial port or a name lookup can block."""

    def __init__(self) -> None:
        super().__init__('mavlink_node', ('mavlink',))
        self.inputs = ['bearing', 'heartbeat']
        self._link = Link(self.config.mavlink, self.health)
        self._to_body = so3.from_quaternion_xyzw(self.config.mavlink.rotation_to_body)
        self._freshness = Freshness(self, self.health)
        self._bearing: Vector3Stamped | None = None
        self._position: PointStamped | None = None
        self._sent: Vector3Stamped | None = None
        self.listen(Vector3Stamped, outputs.BEARING, self._on_bearing, 1)
        self.listen(PointStamped, outputs.POSITION, self._on_position, 1)

    def work(self, stop: threading.Event) -> None:
        """Serve the link until `stop`."""
        due = time.monotonic()
        while not stop.wait(max(due - time.monotonic(), 0)):
            due = max(due + 1 / self.config.mavlink.rate, time.monotonic())
            self._link.serve()
            try:
                self._send()
            except InputError as error:
                self.health.counts['bearing dropped'] += 1
                self.health.report(error.kind, str(error))
        self._link.close()

    def describe(self) -> tuple[str, dict[str, str]]:
        silence = ''
        if not self._link.is_heard:
            silence = (
                f'No autopilot with system id {self.config.mavlink.system_id} is heard on '
                f'{self.config.mavlink.url}. Check the link, its baud rate and mavlink.system_id.'
            )
        elif not self.diagnostics.recent('bearing'):
            silence = 'Nothing is sent, since bearing is silent: the target is lost or uncertain.'
        return silence, {'autopilot': self._link.autopilot or 'not known'}

    def _on_bearing(self, message: Vector3Stamped) -> None:
        self.health.counts['bearing'] += 1
        self._bearing = message

    def _on_position(self, message: PointStamped) -> None:
        self._position = message

    def _send(self) -> None:
        """Each bearing goes out once at most, so a stream that stops is never continued."""
        bearing, position = self._bearing, self._position
        if bearing is None or bearing is self._sent:
            return
        self._sent, sent_ns = bearing, stamp_ns(bearing)
        late = (self._freshness.now_ns(sent_ns) - sent_ns) * 1e-9
        if abs(late) > self.config.mavlink.timeout or sent_ns <= 0:
            raise InputError(
                f'The newest bearing is stamped {late:.2f} s before now, which is beyond '
                'mavlink.timeout, and is not sent. Check the clocks and use_sim_time.',
                'mavlink.stale',
            )
        ray = np.array((bearing.vector.x, bearing.vector.y, bearing.vector.z))
        if not abs(math.hypot(*ray) - 1) < 1e-3:
            raise InputError(
                'A bearing is no unit vector, and is not sent. Only observer_node may publish it.',
                'bearing.invalid',
            )
        distance = 0.0
        if position and abs(stamp_ns(position) - sent_ns) < _RANGE_NS:
            distance = math.hypot(position.point.x, position.point.y, position.point.z)
        distance = distance if distance < 1e6 else 0.0  # which NaN is not either
        fields = landing_target(sent_ns, self._to_body @ ray, distance, self._link.autopilot)
        self._link.send_target(fields)
