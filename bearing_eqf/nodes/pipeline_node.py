"""The part of the three nodes that feeds a pipeline from topics."""

import contextlib
import traceback
from collections.abc import Sequence
from typing import Any

from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2

from bearing_eqf.config import Config
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.formats.topic_types import GYROS, unusable
from bearing_eqf.health import InputError
from bearing_eqf.nodes.base import LATCHED, BaseNode, optional_message, required_message
from bearing_eqf.nodes.rig_topic import RigTopic
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.intake import Intake
from bearing_eqf.pipeline.pipeline import Pipeline
from bearing_eqf.rig.mounting import calibration_of, given_parts

SECTIONS = ('camera', 'imu', 'detector', 'flow', 'observer', 'target')
IMU_DEPTH = 1000  # a second of a fast IMU; the usual depth of 5 loses samples at any hiccup
CLOUD_DEPTH = 100
TOPICS = {'measured': outputs.MEASURED, 'flow': outputs.FLOW}


class PipelineNode(BaseNode):
    """Runs some `stages` of the pipeline.

    Every one of these nodes has an observer: the vision nodes use theirs to know where to look.
    So data flows one way only, and any node can restart without the others noticing.
    """

    def __init__(self, name: str, stages: Sequence[str]) -> None:
        super().__init__(name, SECTIONS)
        self.pipeline = Pipeline(self.config, health=self.health, stages=stages)
        self.intake = Intake(self.pipeline)
        self._delays_ns: dict[str, int] = {}
        self._delay_wanted: set[str] = set()
        self._seconds: dict[str, float] = {}
        self._types: dict[str, str] = {}  # by topic, as subscribed

    def completed(self, config: Config) -> Config:
        offset, _ = given_parts(config, calibration_of(config)).get('offset', (0, ''))
        return config.updated({'imu.time_offset': offset}) if offset else config

    def receive(self, role: str, message: Any) -> None:
        """Called by the executor for each message."""
        self.take(role, message)

    def process(self, role: str, message: Any) -> None:
        """The work for one message."""
        self.intake.take(role, message)

    def take(self, role: str, message: Any) -> None:
        """Process a message. Not even a fault of this package may end a node in flight."""
        try:
            self.process(role, message)
        except Exception:
            self.health.counts[f'{role} dropped'] += 1
            self.health.report(
                'internal',
                f'A message on {role} could not be processed, and the tracks start afresh. '
                f'Please report this as a bug: {traceback.format_exc(limit=-3)}',
                error=True,
            )
            self.pipeline.observer.reset()

    def hear(self, kind: Any, role: str, topic: str, depth: int, **options: bool) -> Subscription:
        """Subscribe, and pass the messages to `receive`."""

        def callback(message: Any) -> None:
            self.receive(role, message)
            if role in self._delay_wanted:
                self._note_delay(role, message)

        self._delays_ns[role] = 0
        self._types[topic] = f'{kind.__module__.partition(".")[0]}/msg/{kind.__name__}'
        if role not in (*self.inputs, 'flow'):
            self.inputs.append(role)
        return self.listen(kind, topic, callback, depth, **options)

    def hear_bearings(self, role: str) -> None:
        self.hear(PointCloud2, role, TOPICS[role], CLOUD_DEPTH)

    def hear_gyro(self) -> None:
        if not self.config.imu.enabled:
            return
        kind = required_message(GYROS[self.config.imu.message], 'imu.message px4', 'publish an Imu')
        self.hear(kind, 'imu', 'imu', IMU_DEPTH, raw=True)
        self._rig = RigTopic(self, lambda message: self.receive('rig', message), shares=True)
        self.pipeline.on_findings = self._rig.share
        self.intake.readers['rig'] = self._take_rig
        transforms = optional_message('tf2_msgs', 'TFMessage')
        if transforms and not self.pipeline.mounting.is_known:
            self.create_subscription(
                transforms,
                '/tf_static',
                lambda message: self.receive('tf_static', message),
                LATCHED,
            )

    def _take_rig(self, message: Any) -> None:
        if findings := self._rig.news(message):
            self.pipeline.adopt(findings)

    def reconfigure(self, config: Config) -> None:
        self.pipeline.configure(config)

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
        if mismatch := self.wrong_type(topics[0]):
            return mismatch
        names = ' or '.join(self.resolve_topic_name(topic) for topic in topics)
        if any(self.count_publishers(self.resolve_topic_name(topic)) for topic in topics):
            return f'Nothing arrives on {names}, though it has a publisher. Check that it sends.'
        return f'Nothing publishes {names}. Start its source, or remap the topic.'

    def wrong_type(self, topic: str) -> str:
        """Why a topic's publisher cannot be heard, if its type is the reason."""
        name = self.resolve_topic_name(topic)
        offered = {info.topic_type for info in self.get_publishers_info_by_topic(name)}
        is_wrong = offered and topic in self._types and self._types[topic] not in offered
        return unusable(topic, name, min(offered)) if is_wrong else ''

    def _note_delay(self, role: str, message: Any) -> None:
        self._delay_wanted.discard(role)
        with contextlib.suppress(InputError):  # which the intake reports
            sent_ns = self.intake.read_gyro(message)[0] if role == 'imu' else stamp_ns(message)
            self._delays_ns[role] = self.get_clock().now().nanoseconds - sent_ns
