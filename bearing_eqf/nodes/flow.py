"""flow_node: measures optical flow at the features, obeys selections, and draws the overlay."""

from geometry_msgs.msg import Point, Point32, PolygonStamped
from sensor_msgs.msg import Image, PointCloud2

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.formats import clouds
from bearing_eqf.nodes.runtime.base import BaseNode
from bearing_eqf.nodes.runtime.engine import Engine
from bearing_eqf.nodes.runtime.image_node import ImageNode
from bearing_eqf.nodes.transport.direct_take import DirectTakeNode
from bearing_eqf.nodes.transport.id_topic import IdPublisher, hear_ids
from bearing_eqf.nodes.transport.images import bgr_image
from bearing_eqf.observer.data.samples import Bearings, Flow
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
    """Listens to the engine, and publishes the results of the flow stage through `node`."""

    def __init__(self, node: BaseNode, engine: Engine) -> None:
        self._engine, self._intake = engine, engine.intake
        self._flow = node.offer(PointCloud2, outputs.FLOW, 100)
        self._debug = node.offer(Image, outputs.OVERLAY, 1)
        self._annotator = outputs.Annotator(engine.pipeline)
        self._followed = node.offer(PointCloud2, outputs.FOLLOWED)
        self._chosen = IdPublisher(node, outputs.CHOSEN, engine.pipeline.health)
        self._shown_ns = 0  # the stamp of the newest debug image
        node.create_subscription(PolygonStamped, outputs.SELECT, self._on_select, 10)
        node.create_subscription(Point, f'{self._debug.name}_mouse_left', self._on_click, 10)
        hear_ids(node, outputs.PRIMARY, lambda ids: setattr(self._annotator, 'primary', ids))
        engine.listeners += [self, self._annotator]
        node.every(0.25, self._count_viewers)

    def on_flow(self, flow: Flow) -> None:
        if self._flow.subscribers():
            self._flow.publish(clouds.write_flow(flow, self._intake.camera_frame or ''))

    def on_followed(self, bearings: Bearings) -> None:
        if self._followed.subscribers():
            self._followed.publish(clouds.write_bearings(bearings, self._intake.camera_frame or ''))

    def on_chosen(self, ids: tuple[int, ...]) -> None:
        self._chosen.publish(ids)

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        if not self._intake.shows_images:
            self._annotator.forget()
        elif drawn := self._annotator.exchange((frame, camera)):
            self._shown_ns, bgr = drawn
            image = bgr_image(self._shown_ns, self._intake.camera_frame or '', bgr)
            with self._engine.unlocked():
                self._debug.publish(image)

    def _on_select(self, message: PolygonStamped) -> None:
        self._engine.receive('select', message)

    def _on_click(self, point: Point) -> None:
        """rqt_image_view publishes a click as a bare Point, in the image's pixels."""
        click = PolygonStamped()
        click.polygon.points = [Point32(x=point.x, y=point.y)]
        if self._intake.shows_images:
            click.header.stamp.sec, click.header.stamp.nanosec = divmod(self._shown_ns, 10**9)
        self._on_select(click)

    def _count_viewers(self) -> None:
        self._intake.shows_images = bool(self._debug.subscribers())
