"""observer_node: every feature's bearing at each gyro sample."""

import time
from typing import Any

import numpy as np
from geometry_msgs import msg as geometry_msgs
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from bearing_eqf.formats import cdr, clouds
from bearing_eqf.health import InputError
from bearing_eqf.nodes.runtime.engine import Engine
from bearing_eqf.nodes.runtime.pipeline_node import TOPICS, PipelineNode
from bearing_eqf.nodes.transport import rig_topic
from bearing_eqf.nodes.transport.backlog import Backlog
from bearing_eqf.nodes.transport.flag_topic import FlagListener, FlagPublisher
from bearing_eqf.nodes.transport.flow_first import FlowFirst
from bearing_eqf.nodes.transport.id_topic import IdPublisher, hear_ids
from bearing_eqf.nodes.transport.interfaces import required_message
from bearing_eqf.nodes.transport.rviz import markers_of
from bearing_eqf.observer.data.samples import Estimate, Status
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.interpolator import BearingInterpolator
from bearing_eqf.pipeline.overlay import STATES
from bearing_eqf.pipeline.rate_limit import RateLimit

LOOK_RATE = 20.0  # Hz at which subscribers are counted, and debug/markers is published
_MARKERS = 'debug/markers'


class ObserverNode(PipelineNode):
    """Answers each gyro sample on the thread that takes it."""

    def attach(self, engine: Engine) -> None:
        super().attach(engine)
        self._backlog, self._order = Backlog(), FlowFirst()
        self._is_owed = False  # whether an output is due once the gyro's queue is empty
        self._newest: Estimate | None = None
        self._looks, self._heard = RateLimit(), set[str]()  # the topics with a subscriber
        self._interpolator = BearingInterpolator(self.pipeline)
        self._measured_lens = FlagListener(self, outputs.MEASURED_LENS)
        self._target_lens = FlagPublisher(self, outputs.TARGET_LENS, self.health)
        self._outputs = {
            outputs.FILTERED: self.offer(PointCloud2, outputs.FILTERED, 50),
            outputs.POINTS: self.offer(PointCloud2, outputs.POINTS),
            _MARKERS: self.offer(MarkerArray, _MARKERS, 1),
        } | {
            topic: self.offer(getattr(geometry_msgs, kind), topic, 50)
            for topic, kind in outputs.TARGET_TYPES.items()
        }
        self._child_frame = self.pipeline.config.target.frame_id
        self._tf = self._offer_tf() if self._child_frame else None
        self._announced: list[int] = []
        self.create_service(Trigger, '~/reset', self._reset)
        self.create_service(Trigger, '~/save_rig', self._save_rig)
        engine.on_taken = self._on_taken
        self._has_detector = self.pipeline.config.detector.type != 'selection'
        self.inputs += ['measured'] * self._has_detector
        self._unheard = {'measured': 'detect', 'flow': 'flow'}  # with the stage that makes each
        if not self._has_detector:
            del self._unheard['measured']
        self._follow_graph()
        self.every(1.0, self._follow_graph)
        self._primary_ids = IdPublisher(self, outputs.PRIMARY, self.health)
        self._published_ids: list[int] = []
        if 'flow' not in engine.stages:
            self.hear_bearings('followed')
            self.intake.readers['chosen'] = self.pipeline.primary.choose
            hear_ids(self, outputs.CHOSEN, lambda ids: engine.receive('chosen', ids))
        self.hear_gyro()

    def _publish_ids(self) -> None:
        ids = self.pipeline.primary.ids
        if ids != self._published_ids:
            self._published_ids = ids
            self._primary_ids.publish(ids)

    def _follow_graph(self) -> None:
        """What this process makes itself comes by no topic, unless another publishes it too."""
        for role, stage in list(self._unheard.items()):
            is_own = stage in self.engine.stages
            is_own &= role == 'flow' or self.pipeline.config.detector.type != 'none'
            if not is_own or self.count_publishers(self.resolve_topic_name(TOPICS[role])) > 1:
                del self._unheard[role]
                self.hear_bearings(role)

    def receive(self, role: str, message: Any) -> None:
        on_gyro = self.pipeline.observer.clock.gyro_leads
        for each in self._order.ordered(role, message, time.monotonic(), on_gyro):
            self.engine.receive(*each)

    def on_gyro_drained(self) -> None:
        self._backlog.emptied()
        if self._is_owed:
            self._is_owed = False
            self.engine.answer_gyro()

    def _on_taken(self, role: str, began: float) -> None:
        clock = self.pipeline.observer.clock
        if role == 'poll':
            self._poll()
        elif role != 'imu':
            if role in ('measured', 'followed'):
                self.pipeline.is_lens_assumed_elsewhere = self._measured_lens.is_set
            self._poll()
            self.pipeline.observer.prepare()
        # Without the gyro, the present is that of a frame which the worker may not be done with.
        elif clock.gyro_leads:
            self._is_owed = self.engine.is_starved()  # then only the newest is answered
            if self._is_owed or self._backlog.skips(began, (clock.now_ns or 0) * 1e-9):
                self.health.counts['output skipped'] += 1
            else:
                self._poll()

    def _poll(self) -> None:
        """Nothing is made for a topic without a subscriber."""
        pipeline = self.pipeline
        if self._interpolator.is_valid:
            if stamp_ns := pipeline.advance():
                self._publish_bearing(stamp_ns)
        elif estimate := pipeline.poll():
            self._publish(estimate)
            wants_more = self._tf or self._heard - {outputs.BEARING}
            if pipeline.observer.clock.gyro_leads and not wants_more:
                self._interpolator.fit()

    def describe(self) -> tuple[str, dict[str, str]]:
        recent = self.diagnostics.recent
        self.report_mismatches()
        facts, silence = self.timing_facts(), ''
        statuses = self._newest.status.tolist() if self._newest and recent('output') else []
        facts |= {f'features {s.name.lower()}': str(statuses.count(s)) for s in Status}
        facts |= self._target_facts()
        mounting = self.pipeline.mounting
        facts['camera-IMU rotation from'] = mounting.sources.get('rotation', 'unknown')
        if self.pipeline.config.imu.enabled:
            facts |= self.pipeline.facts()
        if self.engine.is_starved():
            self.health.report(
                'cpu.starved',
                'Other programs leave these nodes too little of the processor, so bearings come '
                'less often. Lower that load, or give the nodes a core or a priority of their own.',
            )
        elif recent('output skipped') > 0.2 * recent('output'):
            self.health.report(
                'imu.overload',
                'Gyro samples come faster than bearings can be published, so some get no output; '
                "all are integrated. Set observer.max_rate, or lower the IMU's rate.",
            )
        if not recent('output'):
            quiet = (
                'imu'
                if self.pipeline.config.imu.enabled and not recent('imu')
                else outputs.MEASURED
                if self._has_detector
                else outputs.FLOW
            )
            silence = self.no_messages(quiet)
        elif self._has_detector and not (statuses or recent('measured')):
            silence = self.no_messages(outputs.MEASURED)
        elif not (statuses or self.pipeline.primary.wanted):
            silence = f'No feature is tracked. {self.intake.why_nothing_is_found()}'
        else:
            silence = self._describe_target()
        return silence, facts

    def _target_facts(self) -> dict[str, str]:
        primary, newest = self.pipeline.primary, self._newest
        if primary.is_released or not primary.ids:
            return {'target state': 'released' if primary.is_released else 'none'}
        target = newest.take(newest.primary) if newest and newest.primary is not None else None
        if not (target and len(target.ids) and self.diagnostics.recent('output')):
            return {'target state': 'lost'}
        is_sure = self.diagnostics.recent('target sure')
        return {
            'target state': STATES[Status(target.status.min())] if is_sure else 'uncertain',
            'target sigma (deg)': f'{np.degrees(target.sigma.mean()):.2f}',
        }

    def _describe_target(self) -> str:
        recent, ids = self.diagnostics.recent, self.pipeline.primary.ids
        name = self._outputs[outputs.BEARING].name
        if self.pipeline.primary.is_released:
            return f'The target was released, so {name} is silent. Select another, or call ~/reset.'
        if not recent('target in view'):
            return (
                f'The primary target (ids {ids}) is lost, so {name} is silent. '
                'For another, select it, set target.ids or call ~/reset.'
            )
        if not recent('target sure'):
            return f"The primary target's sigma is above target.max_sigma, so {name} is silent."
        if ids != self._announced:
            self._announced = ids
            self.get_logger().info(f'The primary target is found: ids {ids}, on {name}.')
        return ''

    def _offer_tf(self) -> Any:
        kind = required_message(
            'tf2_msgs/msg/TFMessage',
            'target.frame_id',
            'leave that unset and use the topic target/pose',
        )
        return self.offer(kind, '/tf', 100)

    def _publish_bearing(self, stamp_ns: int) -> None:
        if self._heard:
            frame_id, bearing = self.intake.camera_frame or '', self._interpolator.bearing()
            self._outputs[outputs.BEARING].publish(cdr.vector_stamped(stamp_ns, frame_id, bearing))
        for name in ('target in view', 'target sure', 'output'):
            self.health.counts[name] += 1

    def _publish(self, estimate: Estimate) -> None:
        frame_id, primary, topics = (
            self.intake.camera_frame or '',
            self.pipeline.primary,
            self._outputs,
        )
        if self._looks.admits(time.monotonic_ns(), LOOK_RATE):
            self._publish_ids()
            self._heard = {topic for topic in topics if topics[topic].subscribers()}
            if _MARKERS in self._heard:
                topics[_MARKERS].publish(markers_of(estimate, frame_id))
        if outputs.FILTERED in self._heard:
            topics[outputs.FILTERED].publish(clouds.write_estimate(estimate, frame_id))
        self.health.counts['target in view'] += primary.is_in_view
        if target := primary.target():
            self.health.counts['target sure'] += 1
            self._target_lens.set(self.pipeline.is_lens_assumed)
            for topic, data in outputs.of_target(target, estimate.stamp_ns, frame_id, self._heard):
                topics[topic].publish(data)
            if self._tf and target.position is not None:
                pose = outputs.pose_of(target)
                self._tf.publish(
                    cdr.transform(estimate.stamp_ns, frame_id, self._child_frame, pose)
                )
        if outputs.POINTS in self._heard:
            topics[outputs.POINTS].publish(clouds.write_image_points(estimate, frame_id))
        self.health.counts['output'] += 1
        self._newest = estimate

    def _reset(self, _: Any, response: Any) -> Any:
        with self.engine.lock:
            self.pipeline.observer.reset()
            self.pipeline.primary.choose(None)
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
