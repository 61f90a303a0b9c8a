"""player_node: any recording that replay reads, on the topics that the nodes read."""

import itertools
import threading
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from bearing_eqf.formats.topic_types import IMU
from bearing_eqf.health import InputError
from bearing_eqf.nodes.runtime.process import run_node
from bearing_eqf.nodes.runtime.source_node import SourceNode
from bearing_eqf.nodes.transport.interfaces import LATCHED, optional_message
from bearing_eqf.nodes.transport.pacing import Pacer, await_subscribers
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher
from bearing_eqf.pipeline import outputs
from bearing_eqf.recordings import Recording
from bearing_eqf.recordings.messages import TYPESTORE

_TOPICS = {
    'image': 'image',
    'camera_info': 'camera_info',
    'imu': 'imu',
    'measured': outputs.MEASURED,
    'detections': 'detections',
    'select': outputs.SELECT,
    'truth': outputs.TRUTH,
    'tf_static': '/tf_static',
}


class PlayerNode(SourceNode):
    """Keeps the recorded stamps. With `use_sim_time`, it also publishes /clock."""

    def __init__(self, recording: Recording) -> None:
        super().__init__('player_node')
        self._recording = recording
        self._outputs: dict[str, SafePublisher] = {}
        types = {topic.name: topic.type for topic in recording.topics}
        for role, name in recording.select(_TOPICS).items():
            package, _, short = (IMU if role == 'imu' else types[name]).split('/')
            kind = optional_message(package, short)
            if kind is None:
                self.get_logger().warning(
                    f'{name} is not played, since {package} is not installed.'
                )
                continue
            topic = _TOPICS[role]
            if short == 'CompressedImage':
                topic = self.resolve_topic_name(topic) + '/compressed'
            self._outputs[role] = SafePublisher(
                self, kind, topic, LATCHED if role == 'tf_static' else 200, self.health
            )
        if not self._outputs:
            raise InputError(f'{recording.path} has no camera, IMU or detection topic. Record one.')
        self._pacer = Pacer(
            self, self.health, own_clock=bool(self.get_parameter('use_sim_time').value)
        )

    def play(self, stop: threading.Event) -> None:
        await_subscribers(self._outputs.values(), stop)
        entries = self._recording.entries(self._outputs)
        first = list(itertools.islice(entries, 1))
        self._pacer.start(first[0].arrival_ns if first else 0)
        for arrival_ns, role, message in itertools.chain(first, entries):
            data = _serialized(message)
            if not self._pacer.wait_for(arrival_ns, stop):
                return
            self._outputs[role].publish(data)
        stop.wait(0.5)  # lets the last messages through


def _serialized(message: Any) -> bytes:
    """As ROS 2's CDR. Of the ROS 1 types played, only CameraInfo names its fields otherwise."""
    kind = message.__msgtype__
    if hasattr(message, 'K'):
        names = (name for name in message.__dataclass_fields__)
        message = SimpleNamespace(**{name.lower(): getattr(message, name) for name in names})
    try:
        return bytes(TYPESTORE.serialize_cdr(message, kind, little_endian=True))
    except AttributeError:
        raise InputError(
            f'{kind} is recorded in an older layout and cannot be played. Use `bearing-eqf replay`.'
        ) from None


def run_player(recording: Recording, ros_args: Sequence[str]) -> int:
    return run_node(lambda: PlayerNode(recording), ros_args)
