"""camera_node: a camera, a stream or a video on the topics that the nodes read."""

import array
import threading
from collections.abc import Sequence

from sensor_msgs.msg import CameraInfo, Image

from bearing_eqf.live.capture import Capture
from bearing_eqf.live.source import Source
from bearing_eqf.nodes.runtime.process import Process, ros_process
from bearing_eqf.nodes.runtime.source_node import SourceNode
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher

FRAME = 'camera_optical_frame'


class CameraNode(SourceNode):
    """Its CameraInfo holds only the image's size, as that of any uncalibrated driver does."""

    def __init__(self, source: Source) -> None:
        """Raises InputError if the source cannot be opened."""
        super().__init__('camera_node')
        self._capture = Capture(source, self.health)
        self._images = SafePublisher(self, Image, 'image', 1, self.health)
        self._infos = SafePublisher(self, CameraInfo, 'camera_info', 1, self.health)

    def start(self, process: Process) -> None:
        process.start(lambda: self._capture.read(process.stop))
        process.start(lambda: self.play(process.stop))

    def play(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if frame := self._capture.take(0.2):
                height, width = frame.bgr.shape[:2]
                info = CameraInfo(height=height, width=width)
                info.header.frame_id = FRAME
                info.header.stamp.sec, info.header.stamp.nanosec = divmod(frame.stamp_ns, 10**9)
                self._infos.publish(info)
                image = Image(
                    header=info.header, height=height, width=width, encoding='bgr8', step=3 * width
                )
                image.data = array.array('B', frame.bgr.tobytes())
                self._images.publish(image)


def run_camera(source: Source, ros_args: Sequence[str]) -> int:
    with ros_process(ros_args) as process:
        node = CameraNode(source)
        process.spin([node])
        node.start(process)
        process.wait()
    return 0
