"""What feature_node and flow_node share: they take images, and work on a thread of their own."""

from typing import Any

from rclpy.subscription import Subscription
from sensor_msgs.msg import CameraInfo

from bearing_eqf.nodes.runtime.engine import Engine
from bearing_eqf.nodes.runtime.pipeline_node import PipelineNode
from bearing_eqf.nodes.transport.camera_topics import CameraTopics
from bearing_eqf.nodes.transport.flag_topic import FlagPublisher
from bearing_eqf.observer.data.samples import Bearings
from bearing_eqf.pipeline import outputs

_IMAGE_DEPTH, _INFO_DEPTH = 2, 50
_LASTING_PERIODS = 3


class ImageNode(PipelineNode):
    """A process has one such node, so that each image is decoded once."""

    def attach(self, engine: Engine) -> None:
        super().attach(engine)
        self._lossy_periods = 0
        self._lens: FlagPublisher | None = None  # in the node that makes the bearings
        detector = self.pipeline.config.detector
        self.detects = 'detect' in engine.stages and detector.type not in ('none', 'selection')
        if not (self.detects or 'flow' in engine.stages):
            return
        if not engine.observes:
            if self.detects or detector.type == 'selection':
                self._lens = FlagPublisher(self, outputs.MEASURED_LENS, self.health)
            self.hear_gyro()
            if not self.detects and detector.type != 'selection':
                # A detection that is not late changes no flow before that of the next frame.
                self.hear_bearings('measured', can_wait=detector.type in ('aruco', 'color'))
            elif engine.needs_flow and 'flow' not in engine.stages:
                self.hear_bearings('flow', can_wait=True)
        self.hear(CameraInfo, 'camera_info', 'camera_info', _INFO_DEPTH, can_wait=True)
        self._camera = CameraTopics(
            self, self._hear_images, lambda info: engine.receive('camera_info', info)
        )
        self._follow_graph()
        self.every(0.5, self._follow_graph)

    def receive(self, role: str, message: Any) -> None:
        if role != 'image' or self._camera.is_new(message):
            self.engine.receive(role, message)

    def on_measured(self, bearings: Bearings) -> None:
        self._share_lens()

    def on_followed(self, bearings: Bearings) -> None:
        self._share_lens()

    def _share_lens(self) -> None:
        if self._lens:
            self._lens.set(self.pipeline.is_lens_assumed)

    def describe(self) -> tuple[str, dict[str, str]]:
        self._report_lost_images()
        self.report_mismatches()
        return self.explain_silence(), self.timing_facts()

    def explain_silence(self) -> str:
        """Say why the images give nothing, or return '' if they give something."""
        recent = self.diagnostics.recent
        if self.pipeline.needs_images and not recent('image'):
            return self.no_messages('image', 'image/compressed')
        if missing := self.explain_no_features():
            return missing
        if recent('flow refused') and not recent('flow measured'):
            return (
                'No patch gives trustworthy flow, so v̄ comes from the detections. The features '
                'may be blurred, blank or covered: add light or texture, or raise flow.window.'
            )
        return ''

    def explain_no_features(self) -> str:
        """Say why this node detects nothing, if it should."""
        return ''

    def _hear_images(self, kind: Any, topic: str, reliable: bool) -> Subscription:
        self.intake.note_image_topic(self.resolve_topic_name(topic))
        return self.hear(kind, 'image', topic, _IMAGE_DEPTH, reliable=reliable)

    def _follow_graph(self) -> None:
        pipeline = self.pipeline
        self._camera.follow(
            pipeline.needs_images or pipeline.needs_stamps or self.intake.shows_images
        )

    def _report_lost_images(self) -> None:
        """Speak only of a loss that lasts, since the first frames are always slow."""
        recent = self.diagnostics.recent
        skipped = recent('image skipped') > 0.2 * recent('image')
        missing = 0 < recent('image') < 0.8 * recent('camera_info')
        self._lossy_periods = self._lossy_periods + 1 if skipped or missing else 0
        is_explained = self.engine.observes and self.engine.is_starved()  # by observer_node
        if self._lossy_periods < _LASTING_PERIODS or is_explained:
            return
        if skipped:
            self.health.report(
                'image.overload',
                'Images come faster than they can be processed, so old ones are skipped. '
                "Lower the camera's rate or size, or set detector.max_rate.",
            )
        else:
            self.health.report(
                'image.lost',
                f'Only {recent("image")} images arrive for {recent("camera_info")} CameraInfo '
                'messages. Unless you throttle them, DDS loses them on the way: publish them as '
                'reliable, or give DDS larger buffers (see docs/guides/deployment.md).',
            )
