"""camera_node: a camera, a stream or a video on the topics that the nodes read."""

import threading
from collections.abc import Sequence

from sensor_msgs.msg import CameraInfo, Image

from bearing_eqf.live.capture import Capture
from bearing_eqf.live.source import Source
from bearing_eqf.nodes.runtime.process import Process, run_node
from bearing_eqf.nodes.runtime.source_node import SourceNode
from bearing_eqf.nodes.transport.images import bgr_image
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
        super().start(process)

    def play(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if frame := self._capture.take(0.2):
                image = bgr_image(frame.stamp_ns, FRAME, frame.bgr)
                info = CameraInfo(header=image.header, height=image.height, width=image.width)
                self._infos.publish(info)
                self._images.publish(image)


def run_camera(source: Source, ros_args: Sequence[str]) -> int:
    return run_node(lambda: CameraNode(source), ros_args)
