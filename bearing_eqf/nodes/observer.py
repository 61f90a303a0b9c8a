"""observer_node: every feature's bearing at each gyro sample."""

import time
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from bearing_eqf.formats import cdr, clouds
from bearing_eqf.health import InputError
from bearing_eqf.nodes import rig_topic
from bearing_eqf.nodes.backlog import Backlog
from bearing_eqf.nodes.markers import markers_of
from bearing_eqf.nodes.pipeline_node import PipelineNode
from bearing_eqf.observer.samples import Estimate, Status
from bearing_eqf.pipeline import outputs

MARKER_PERIOD = 0.05


class ObserverNode(PipelineNode):
    """Does all its work on the executor's thread, in order of arrival."""

    def __init__(self) -> None:
        super().__init__('observer_node', stages=())
        self._centroid = outputs.Centroid(self.pipeline)
        self._backlog = Backlog()
        self._newest: Estimate | None = None
        self._drawn: Estimate | None = None
        self._filtered = self.offer(PointCloud2, outputs.FILTERED, 50)
        self._bearing = self.offer(Vector3Stamped, outputs.BEARING, 50)
        self._points = self.offer(PointCloud2, outputs.POINTS)
        self._markers = self.offer(MarkerArray, 'debug/markers', 1)
        self.create_service(Trigger, '~/reset', self._reset)
        self.create_service(Trigger, '~/save_rig', self._save_rig)
        self.every(MARKER_PERIOD, self._publish_markers)
        self.hear_bearings('measured')
        self.hear_bearings('flow')
        self.hear_gyro()

    def process(self, role: str, message: Any) -> None:
        began = time.monotonic()
        super().process(role, message)
        if self._backlog.skips(began, (self.pipeline.observer.clock.now_ns or 0) * 1e-9):
            self.health.counts['output skipped'] += role == 'imu'
        elif estimate := self.pipeline.poll():
            self._publish(estimate)
        if role != 'imu':
            self.pipeline.observer.prepare()
        self._backlog.finish(time.monotonic())

    def describe(self) -> tuple[str, dict[str, str]]:
        recent = self.diagnostics.recent
        facts, silence = self.timing_facts(), ''
        statuses = self._newest.status.tolist() if self._newest and recent('output') else []
        facts |= {f'features {s.name.lower()}': str(statuses.count(s)) for s in Status}
        mounting = self.pipeline.mounting
        facts['camera-IMU rotation from'] = mounting.sources.get('rotation', 'unknown')
        if self.config.imu.enabled:
            facts |= mounting.facts()
        if recent('output skipped') > 0.2 * recent('output'):
            self.health.report(
                'imu.overload',
                'Gyro samples come faster than bearings can be published, so some get no output; '
                "all are integrated. Lower the IMU's rate, or free some CPU time.",
            )
        if not recent('output'):
            quiet = 'imu' if self.config.imu.enabled and not recent('imu') else outputs.MEASURED
            silence = self.no_messages(quiet)
        elif not statuses and not recent('measured'):
            silence = self.no_messages(outputs.MEASURED)
        elif not statuses:
            silence = f'No feature is tracked. {self.intake.why_nothing_is_found()}'
        elif not recent('target in view'):
            silence = (
                f'The primary target (ids {self._centroid.target.ids.tolist()}) is lost, so '
                f'{self._bearing.topic_name} is silent. '
                'For another, set target.ids or call ~/reset.'
            )
        return silence, facts

    def _publish(self, estimate: Estimate) -> None:
        frame_id = self.intake.camera_frame or ''
        self._filtered.publish(clouds.write_estimate(estimate, frame_id))
        centre = self._centroid.of(estimate)
        if centre is not None:
            self.health.counts['target in view'] += 1
            if self._bearing.get_subscription_count():
                self._bearing.publish(cdr.vector_stamped(estimate.stamp_ns, frame_id, centre))
        if self._points.get_subscription_count():
            self._points.publish(clouds.write_image_points(estimate, frame_id))
        self.health.counts['output'] += 1
        self._newest = estimate

    def _publish_markers(self) -> None:
        if (
            self._newest
            and self._newest is not self._drawn
            and self._markers.get_subscription_count()
        ):
            self._drawn = self._newest
            self._markers.publish(markers_of(self._newest, self.intake.camera_frame or ''))

    def _reset(self, _: Any, response: Any) -> Any:
        self.pipeline.observer.reset()
        response.success, response.message = True, 'All features are forgotten.'
        return response

    def _save_rig(self, _: Any, response: Any) -> Any:
        try:
            text = self.pipeline.mounting.parameter_file()
            path = rig_topic.save(text, self.get_namespace())
            response.success, response.message = True, f'# Saved as {path}\n{text}'
        except InputError as error:
            response.success, response.message = False, str(error)
        return response
