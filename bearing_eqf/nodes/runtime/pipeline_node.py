"""The part of the three nodes that feeds their process's pipeline from topics."""

import contextlib
from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible
from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2

from bearing_eqf.config import Config
from bearing_eqf.formats import cdr
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.formats.topic_types import GYROS, unusable
from bearing_eqf.health import Health, InputError
from bearing_eqf.nodes.runtime.base import BaseNode
from bearing_eqf.nodes.runtime.engine import Engine
from bearing_eqf.nodes.transport.direct_take import DirectTakeNode, arrived
from bearing_eqf.nodes.transport.interfaces import LATCHED, optional_message, required_message
from bearing_eqf.nodes.transport.rig_topic import RigTopic
from bearing_eqf.nodes.transport.unpacking import Unpacker
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.listener import Listener
from bearing_eqf.rig.findings import Findings

SECTIONS = ('camera', 'imu', 'detector', 'flow', 'observer', 'target', 'mavlink')
IMU_DEPTH = 1000  # a second of a fast IMU; the usual depth of 5 loses samples at any hiccup
CLOUD_DEPTH = 100
TOPICS = {'measured': outputs.MEASURED, 'flow': outputs.FLOW, 'followed': outputs.FOLLOWED}
_SIDE_INPUTS = {'imu': 'imu', 'camera_info': 'camera_info', 'flow': outputs.FLOW}


class PipelineNode(BaseNode, DirectTakeNode, Listener):
    """Declares its parameters, and subscribes once it is given the `Engine` that those set up.

    Every process has an observer: one with only vision nodes uses its own to know where to look.
    So data flows one way only, and any process can restart without the others noticing.
    """

    declared_later = ('imu.time_offset',)  # the calibration file may give it

    def __init__(self, name: str, health: Health, logs: bool = True) -> None:
        super().__init__(name, SECTIONS, health, logs)
        self._delays_ns: dict[str, int] = {}
        self._delay_wanted: set[str] = set()
        self._seconds: dict[str, float] = {}
        self._by_topic: dict[str, Subscription] = {}
        self._rig: RigTopic | None = None

    def attach(self, engine: Engine) -> None:
        self.engine, self.pipeline, self.intake = engine, engine.pipeline, engine.intake
        engine.workers.append(self.take_arrivals)
        engine.listeners.append(self)
        self.declare('imu.time_offset', float(self.pipeline.mounting.configured.offset))

    def hear(
        self,
        kind: Any,
        role: str,
        topic: str,
        depth: int,
        can_wait: bool = False,
        reliable: bool = False,
    ) -> Subscription:
        """Subscribe for the engine. Messages that `can_wait` for the next frame wake nothing."""

        def callback(message: Any) -> None:
            self.receive(role, message)
            if role in self._delay_wanted:
                self._note_delay(role, message)

        is_raw = role != 'detections'
        subscription = self.listen(kind, topic, callback, depth, is_raw, reliable)
        if is_raw and role != 'imu':
            self.intake.unpackers[role] = Unpacker(kind)
        if can_wait:
            self.take_on_demand(subscription)
            self.engine.sources.append(lambda: ((role, data) for data in arrived(subscription)))
        else:  # on one thread, flow cannot overtake a gyro that is held up, and make it seem silent
            self.take_on_arrival(subscription)
        self._delays_ns[role], self._by_topic[topic] = 0, subscription
        if role not in (*self.inputs, 'flow', 'followed', 'camera_info'):
            self.inputs.append(role)
        return subscription

    def receive(self, role: str, message: Any) -> None:
        self.engine.receive(role, message)

    def hear_bearings(self, role: str, can_wait: bool = False) -> None:
        self.hear(PointCloud2, role, TOPICS[role], CLOUD_DEPTH, can_wait)

    def hear_gyro(self) -> None:
        imu, receive = self.pipeline.config.imu, self.engine.receive
        if not imu.enabled:
            return
        kind = required_message(GYROS[imu.message], 'imu.message px4', 'publish an Imu')
        self.gyro = self.hear(kind, 'imu', 'imu', IMU_DEPTH, can_wait=not self.engine.observes)
        self._rig = RigTopic(
            self, self.health, lambda message: receive('rig', message), shares=True
        )
        self.intake.readers['rig'] = self._take_rig
        transforms = optional_message('tf2_msgs', 'TFMessage')
        if transforms and not self.pipeline.mounting.has_given_rotation:
            self.create_subscription(
                transforms, '/tf_static', lambda message: receive('tf_static', message), LATCHED
            )

    def on_findings(self, findings: Findings) -> None:
        if self._rig:
            self._rig.share(findings)

    def _take_rig(self, message: Any) -> None:
        if self._rig and (findings := self._rig.read_if_newer(message)):
            self.pipeline.adopt(findings)

    def reconfigure(self, config: Config) -> None:
        """The changes alone, since the pipeline may have others from a node that shares it."""
        changes = {name: config.value(name) for name in config.given}
        changes = {n: value for n, value in changes.items() if value != self.config.value(n)}
        with self.engine.lock:
            self.pipeline.configure(self.pipeline.config.updated(changes))

    def timing_facts(self) -> dict[str, str]:
        """One sample of each input's delay per call, and the time that each stage took since."""
        facts = {
            f'{role} delay (ms)': f'{delay_ns * 1e-6:.1f}'
            for role, delay_ns in self._delays_ns.items()
            if role not in self._delay_wanted and delay_ns
        }
        self._delay_wanted = set(self._delays_ns)
        seconds = dict(self.pipeline.stopwatch.seconds)
        for stage, total in seconds.items():
            facts[f'{stage} time (ms per s)'] = f'{(total - self._seconds.get(stage, 0)) * 1e3:.1f}'
        self._seconds = seconds
        return facts

    def no_messages(self, *topics: str) -> str:
        """Say that none of these topics is delivering."""
        if mismatch := next(filter(None, map(self._mismatch, topics)), ''):
            return mismatch
        names = ' or '.join(self.resolve_topic_name(topic) for topic in topics)
        if any(self.count_publishers(self.resolve_topic_name(topic)) for topic in topics):
            return f'Nothing arrives on {names}, though it has a publisher. Check that it sends.'
        return f'Nothing publishes {names}. Start its source, or remap the topic.'

    def report_mismatches(self) -> None:
        """For the inputs whose absence need not silence the node."""
        for role, topic in _SIDE_INPUTS.items():
            if not self.diagnostics.recent(role) and (why := self._mismatch(topic)):
                self.health.report(f'{role}.type', why, error=role == 'imu')

    def _mismatch(self, topic: str) -> str:
        """Why a topic's publishers cannot be heard, if their type or QoS is the reason."""
        name, subscription = self.resolve_topic_name(topic), self._by_topic.get(topic)
        offers = self.get_publishers_info_by_topic(name)
        if not (offers and subscription):
            return ''
        kind, types = subscription.msg_type, {offer.topic_type for offer in offers}
        if f'{kind.__module__.partition(".")[0]}/msg/{kind.__name__}' not in types:
            return unusable(topic, name, min(types))
        checks = [qos_check_compatible(o.qos_profile, subscription.qos_profile) for o in offers]
        if any(verdict != QoSCompatibility.ERROR for verdict, _ in checks):
            return ''
        reason = checks[0][1].replace('ERROR: ', '').rstrip(';')
        return f'The QoS of {name} does not fit ({reason}). Change qos_overrides, or its publisher.'

    def _note_delay(self, role: str, message: Any) -> None:
        self._delay_wanted.discard(role)
        with contextlib.suppress(InputError):  # which the intake reports
            if role == 'imu':
                sent_ns = self.intake.read_gyro(message)[0]
            else:
                sent_ns = (
                    cdr.read_stamp(message) if isinstance(message, bytes) else stamp_ns(message)
                )
            self._delays_ns[role] = self.get_clock().now().nanoseconds - sent_ns
