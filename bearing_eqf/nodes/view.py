"""view_node: joins the live view to the running nodes."""

import functools
import threading
import time
from collections.abc import Sequence
from typing import Any

import cv2
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Point32, PolygonStamped
from rclpy.clock import Clock, ClockType
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Image

from bearing_eqf.formats import cdr
from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.health import Health
from bearing_eqf.live.access import Access
from bearing_eqf.live.server import Picture, ViewServer
from bearing_eqf.live.status import NodeStatus, summary
from bearing_eqf.nodes.runtime.process import Process, ThreadedNode, run_node
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher
from bearing_eqf.pipeline import outputs

LINGER = 3.0  # s for which a viewer counts as present, and a node's status as current
MAX_WIDTH = 1280  # pixels of a JPEG


class ViewNode(ThreadedNode):
    """It takes the overlay only while a page asks for it, so that none is drawn otherwise."""

    def __init__(self, access: Access) -> None:
        """Raises InputError if it cannot listen."""
        super().__init__('view_node')
        self._server = ViewServer(access, self)
        self._selections = SafePublisher(self, PolygonStamped, outputs.SELECT, 10, Health())
        self._statuses: dict[str, tuple[float, NodeStatus]] = {}  # with the time of arrival
        self._overlays: Any = None
        self._asked, self._newest, self._arrived = -LINGER, b'', threading.Condition()
        self.create_subscription(DiagnosticArray, '/diagnostics', self._on_diagnostics, 20)
        self.create_timer(0.2, self._follow_viewers, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def start(self, process: Process) -> None:
        process.start(functools.partial(self._server.serve, process.stop))
        print(f'The live view is at {self._server.url}', flush=True)

    def picture(self, shown_ns: int) -> Picture | None:
        self._asked = time.monotonic()
        with self._arrived:
            is_new = self._arrived.wait_for(
                lambda: self._newest and cdr.read_stamp(self._newest) != shown_ns, 1.0
            )
            data = self._newest
        return _encode(data) if is_new else None

    def status(self) -> dict[str, Any]:
        since, statuses = time.monotonic() - LINGER, dict(self._statuses)
        return summary({name: status for name, (at, status) in statuses.items() if at > since})

    def select(self, stamp_ns: int, points: list[tuple[float, float]]) -> None:
        message = PolygonStamped()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
        message.polygon.points = [Point32(x=x, y=y) for x, y in points]
        self._selections.publish(message)

    def _follow_viewers(self) -> None:
        is_watched = time.monotonic() - self._asked < LINGER
        if is_watched and not self._overlays:
            self._overlays = self.create_subscription(
                Image, outputs.OVERLAY, self._on_overlay, 1, raw=True
            )
        elif self._overlays and not is_watched:
            self.destroy_subscription(self._overlays)
            self._overlays = None
            self._on_overlay(b'')

    def _on_overlay(self, data: Any) -> None:
        with self._arrived:
            self._newest = data
            self._arrived.notify_all()

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        namespace = self.get_namespace().rstrip('/')
        for status in array.status:
            if status.hardware_id == 'bearing_eqf' and status.name.rpartition('/')[0] == namespace:
                facts = {pair.key: pair.value for pair in status.values}
                found = NodeStatus(status.level == DiagnosticStatus.OK, status.message, facts)
                self._statuses[status.name] = time.monotonic(), found


@functools.lru_cache(1)  # viewers share it
def _encode(data: bytes) -> Picture:
    frame = ImageDecoder(color=True).decode(deserialize_message(data, Image))
    pixels = frame.gray if frame.bgr is None else frame.bgr
    height, width = frame.gray.shape
    if width > MAX_WIDTH:
        size = MAX_WIDTH, height * MAX_WIDTH // width
        pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
    jpeg = cv2.imencode('.jpg', pixels, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
    return Picture(frame.stamp_ns, width, height, jpeg)


def run_view(access: Access, ros_args: Sequence[str]) -> int:
    return run_node(lambda: ViewNode(access), ros_args)
