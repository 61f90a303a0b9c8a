"""feature_node: detects the features in each image, or takes them from the user's detector."""

from sensor_msgs.msg import PointCloud2

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.detectors.survey import MarkerSurvey
from bearing_eqf.formats import clouds
from bearing_eqf.formats.topic_types import DETECTIONS
from bearing_eqf.nodes.runtime.engine import Engine
from bearing_eqf.nodes.runtime.image_node import ImageNode
from bearing_eqf.nodes.transport.interfaces import required_message
from bearing_eqf.observer.data.samples import Bearings
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.rate_limit import RateLimit

_SURVEY_RATE = 4.0  # Hz


class FeatureNode(ImageNode):
    """Publishes bearings/measured."""

    def attach(self, engine: Engine) -> None:
        super().attach(engine)
        self._detector = detector = self.pipeline.config.detector
        self._survey, self._survey_limit = MarkerSurvey(detector.aruco.dictionary), RateLimit()
        if self.detects:
            self._measured = self.offer(PointCloud2, outputs.MEASURED)
        if detector.type == 'external':
            kind = required_message(
                DETECTIONS[detector.external.message],
                f'detector.external.message {detector.external.message}',
                'publish PointStamped or PolygonStamped instead',
            )
            self.hear(kind, 'detections', 'detections', 100)

    def on_measured(self, bearings: Bearings) -> None:
        super().on_measured(bearings)
        if self._measured.subscribers():
            self._measured.publish(clouds.write_bearings(bearings, self.intake.camera_frame or ''))
        self.health.counts['measured'] += 1
        self.health.counts['features found'] += len(bearings.ids)

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        """Until the first marker is found, look now and then for one of another kind."""
        is_seeking = self._detector.type == 'aruco' and not self.health.counts['features found']
        if is_seeking and self._survey_limit.admits(frame.stamp_ns, _SURVEY_RATE):
            with self.engine.unlocked():
                self._survey.add_image(frame.gray)

    def explain_no_features(self) -> str:
        recent = self.diagnostics.recent
        if self._detector.type == 'external' and not recent('detections'):
            return self.no_messages('detections')
        if self.detects and not recent('features found'):
            return self.intake.why_nothing_is_found(self._survey.finding)
        return ''
