"""feature_node and flow_node: the stages that work on images, on a thread of their own."""

import array
from typing import Any

from sensor_msgs.msg import Image, PointCloud2

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.detectors.survey import MarkerSurvey
from bearing_eqf.formats import clouds
from bearing_eqf.formats.topic_types import DETECTIONS
from bearing_eqf.nodes.runtime.base import BaseNode, required_message
from bearing_eqf.nodes.runtime.engine import Engine
from bearing_eqf.nodes.runtime.pipeline_node import PipelineNode
from bearing_eqf.nodes.transport.camera_topics import CameraTopics
from bearing_eqf.nodes.transport.direct_take import TakingNode
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.rate_limit import RateLimit

_LASTING_PERIODS = 3
_SURVEY_RATE = 4.0


class VisionNode(PipelineNode):
    """Detects features, measures flow, or both at once on images that it decodes once."""

    def attach(self, engine: Engine) -> None:
        super().attach(engine)
        detector = self.pipeline.config.detector
        self._detects = 'detect' in engine.stages and detector.type != 'none'
        self._lossy_periods = 0
        self._debug: Any = None
        self._annotator = outputs.Annotator(self.pipeline)
        self._survey = MarkerSurvey(detector.aruco.dictionary)
        self._surveys = RateLimit()
        self.pipeline.on_frame = self._on_frame
        if self._detects:
            self._measured = self.offer(PointCloud2, outputs.MEASURED)
            self.pipeline.on_measured = self._publish_measured
        if self._detects and detector.type == 'external':
            self.hear(_external_type(detector.external.message), 'detections', 'detections', 100)
        if not (self._detects or 'flow' in engine.stages):
            return
        if not engine.observes:
            self.hear_gyro()
            if not self._detects:
                # A detection that is not late changes no flow before that of the next frame.
                self.hear_bearings('measured', can_wait=detector.type in ('aruco', 'color'))
            elif engine.needs_flow and 'flow' not in engine.stages:
                self.hear_bearings('flow', can_wait=True)
        self._camera = CameraTopics(self)
        self._follow_graph()
        self.every(0.5, self._follow_graph)

    def receive(self, role: str, message: Any) -> None:
        if role != 'image' or self._camera.is_new(message):
            self.engine.receive(role, message)

    def publish_flow_through(self, node: BaseNode) -> None:
        """Give the outputs of the flow stage to `node`."""
        outlet = node.offer(PointCloud2, outputs.FLOW, 100)

        def publish(flow: Flow) -> None:
            if outlet.subscribers():
                outlet.publish(clouds.write_flow(flow, self.intake.camera_frame or ''))
            self._annotator.add_flow(flow)

        self._debug = node.offer(Image, 'debug/image', 1)
        self.pipeline.on_flow = publish
        self.pipeline.observer.on_verdict = lambda seen, _: self._annotator.add_measured(seen)

    def describe(self) -> tuple[str, dict[str, str]]:
        recent, silence = self.diagnostics.recent, ''
        self._report_lost_images()
        self.report_mismatches()
        if self.pipeline.needs_images and not recent('image'):
            silence = self.no_messages('image', 'image/compressed')
        elif (
            self._detects
            and self.pipeline.config.detector.type == 'external'
            and not recent('detections')
        ):
            silence = self.no_messages('detections')
        elif self._detects and not recent('features found'):
            silence = self.intake.why_nothing_is_found(self._survey.finding)
        elif recent('flow refused') and not recent('flow measured'):
            silence = (
                'No patch gives trustworthy flow, so v̄ comes from the detections. The features '
                'may be blurred, blank or covered: add light or texture, or raise flow.window.'
            )
        return silence, self.timing_facts()

    def _report_lost_images(self) -> None:
        """Speak only of a loss that lasts, since the first frames are always slow."""
        recent = self.diagnostics.recent
        skipped = recent('image skipped') > 0.2 * recent('image')
        missing = 0 < recent('image') < 0.8 * recent('camera_info')
        self._lossy_periods = self._lossy_periods + 1 if skipped or missing else 0
        if self._lossy_periods >= _LASTING_PERIODS and skipped:
            self.health.report(
                'image.overload',
                'Images come faster than they can be processed, so old ones are skipped. '
                "Lower the camera's rate or size, or set detector.max_rate.",
            )
        elif self._lossy_periods >= _LASTING_PERIODS:
            self.health.report(
                'image.lost',
                f'Only {recent("image")} images arrive for {recent("camera_info")} CameraInfo '
                'messages. Unless you throttle them, DDS loses them on the way: publish them as '
                'reliable, or give DDS larger buffers (see docs/guides/deployment.md).',
            )

    def _follow_graph(self) -> None:
        self.intake.shows_images = bool(self._debug and self._debug.subscribers())
        pipeline = self.pipeline
        self._camera.follow(
            pipeline.needs_images or pipeline.needs_stamps or self.intake.shows_images
        )

    def _publish_measured(self, bearings: Bearings) -> None:
        if self._measured.subscribers():
            self._measured.publish(clouds.write_bearings(bearings, self.intake.camera_frame or ''))
        self.health.counts['measured'] += 1
        self.health.counts['features found'] += len(bearings.ids)

    def _on_frame(self, frame: Frame, camera: Camera) -> None:
        """Until the first marker is found, look now and then for one of another kind."""
        is_seeking = self._detects and self.pipeline.config.detector.type == 'aruco'
        is_seeking &= not self.health.counts['features found']
        if is_seeking and self._surveys.admits(frame.stamp_ns, _SURVEY_RATE):
            with self.pipeline.aside():
                self._survey.add_image(frame.gray)
        self._publish_debug(frame, camera)

    def _publish_debug(self, frame: Frame, camera: Camera) -> None:
        if not self.intake.shows_images:
            self._annotator.forget()
        elif drawn := self._annotator.exchange((frame, camera)):
            stamp_ns, bgr = drawn
            image = Image(
                height=bgr.shape[0], width=bgr.shape[1], encoding='bgr8', step=bgr[0].size
            )
            image.header.frame_id = self.intake.camera_frame or ''
            image.header.stamp.sec, image.header.stamp.nanosec = divmod(stamp_ns, 10**9)
            image.data = array.array('B', bgr.tobytes())
            with self.pipeline.aside():
                self._debug.publish(image)


class GuestNode(TakingNode):
    """flow_node where it shares a process, and so a pipeline, with feature_node."""

    def __init__(self, name: str) -> None:
        super().__init__(name, ())

    def describe(self) -> tuple[str, dict[str, str]]:
        return '', {'runs in': 'the pipeline of feature_node, whose parameters and status apply'}


def _external_type(choice: str) -> Any:
    return required_message(
        DETECTIONS[choice],
        f'detector.external.message {choice}',
        'publish PointStamped or PolygonStamped instead',
    )
