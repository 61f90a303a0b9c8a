"""flow_node: measures optical flow at the features, and draws the debug image."""

import array

from sensor_msgs.msg import Image, PointCloud2

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.formats import clouds
from bearing_eqf.nodes.runtime.base import BaseNode
from bearing_eqf.nodes.runtime.engine import Engine
from bearing_eqf.nodes.runtime.image_node import ImageNode
from bearing_eqf.nodes.transport.direct_take import DirectTakeNode
from bearing_eqf.observer.data.samples import Flow
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.listener import Listener


class FlowNode(ImageNode):
    """flow_node in a process without feature_node."""

    def attach(self, engine: Engine) -> None:
        super().attach(engine)
        self._outputs = _FlowPublishers(self, engine)


class SharedFlowNode(BaseNode, DirectTakeNode):
    """flow_node beside feature_node, which then takes the images for both."""

    def __init__(self, engine: Engine) -> None:
        super().__init__('flow_node', ())
        self._outputs = _FlowPublishers(self, engine)

    def describe(self) -> tuple[str, dict[str, str]]:
        return '', {'runs in': 'the pipeline of feature_node, whose parameters and status apply'}


class _FlowPublishers(Listener):
    """Listens to the engine, and publishes bearings/flow and debug/image through `node`."""

    def __init__(self, node: BaseNode, engine: Engine) -> None:
        self._engine, self._intake = engine, engine.intake
        self._flow = node.offer(PointCloud2, outputs.FLOW, 100)
        self._debug = node.offer(Image, 'debug/image', 1)
        self._annotator = outputs.Annotator(engine.pipeline)
        engine.listeners += [self, self._annotator]
        node.every(0.25, self._count_viewers)

    def on_flow(self, flow: Flow) -> None:
        if self._flow.subscribers():
            self._flow.publish(clouds.write_flow(flow, self._intake.camera_frame or ''))

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        if not self._intake.shows_images:
            self._annotator.forget()
        elif drawn := self._annotator.exchange((frame, camera)):
            stamp_ns, bgr = drawn
            image = Image(
                height=bgr.shape[0], width=bgr.shape[1], encoding='bgr8', step=bgr[0].size
            )
            image.header.frame_id = self._intake.camera_frame or ''
            image.header.stamp.sec, image.header.stamp.nanosec = divmod(stamp_ns, 10**9)
            image.data = array.array('B', bgr.tobytes())
            with self._engine.unlocked():
                self._debug.publish(image)

    def _count_viewers(self) -> None:
        self._intake.shows_images = bool(self._debug.subscribers())
