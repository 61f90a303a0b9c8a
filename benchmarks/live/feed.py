"""A camera and an IMU that cost little: a rendered clip, played in a seamless loop."""

import argparse
import heapq
import itertools
import os
import struct
import sys
import threading
import time
from collections.abc import Iterator, Sequence

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2

from bearing_eqf.camera.frame import Frame
from bearing_eqf.config.files import parse_assignment
from bearing_eqf.formats import cdr, clouds
from bearing_eqf.geometry import sphere
from bearing_eqf.health import Health
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher
from bearing_eqf.observer.data.samples import Estimate
from bearing_eqf.recordings import messages
from bearing_eqf.replay.simulation import CAMERA_FRAME, IMU_FRAME
from bearing_eqf.sim.scenario import Scenario, with_settings
from bearing_eqf.sim.simulator import GyroSample, Simulator
from benchmarks.live.graph import Child, Graph, Heard, private_graph

TYPES = {'image': Image, 'camera_info': CameraInfo, 'imu': Imu}


class Clip:
    """`settings` are fields of the scenario. Time runs from `origin_ns` on the wall clock."""

    def __init__(self, origin_ns: int | None = None, **settings: object) -> None:
        self.settings = {'period': 4, **settings}
        looped = {**self.settings, 'duration': self.settings['period']}
        self.scenario = with_settings(Scenario(), looped)
        self.origin_ns = origin_ns or time.time_ns()
        self.simulator = Simulator(self.scenario, self.origin_ns)
        self.parameters = self.simulator.parameters()
        self._messages: dict[str, list[bytes]] = {}

    def prepare(self, topics: Sequence[str]) -> None:
        """Serialise one round for these topics."""
        if self._messages.keys() >= set(topics):
            return
        items = [item for _, item in self.simulator.events(render='image' in topics)]
        rates = [item.rate for item in items if isinstance(item, GyroSample)]
        imu = [messages.serialize(messages.imu_message(0, rate, IMU_FRAME)) for rate in rates]
        info = messages.camera_info_message(0, self.simulator.camera, CAMERA_FRAME)
        self._messages |= {'imu': imu, 'camera_info': [messages.serialize(info)]}
        if images := [_serialized(item) for item in items if isinstance(item, Frame)]:
            self._messages['image'] = images

    def messages(self, topic: str, start_ns: int) -> Iterator[tuple[int, str, int, bytes]]:
        """(arrival_ns, topic, stamp_ns, CDR without its stamp) from `start_ns` on."""
        scenario, one_round = self.scenario, self._messages[topic]
        rate, delay = scenario.frame_rate, scenario.image_delay
        if topic == 'imu':
            rate, delay = scenario.imu_rate, scenario.imu_delay
        for tick in itertools.count(int((start_ns - self.origin_ns) * 1e-9 * rate) + 1):
            stamp_ns = self.origin_ns + round(tick / rate * 1e9)
            yield stamp_ns + round(delay * 1e9), topic, stamp_ns, one_round[tick % len(one_round)]

    def errors(self, estimate: Estimate) -> np.ndarray:
        """The angle between each feature and its truth, in degrees."""
        truth = self.simulator.truth(estimate.stamp_ns)
        rows = np.searchsorted(truth.ids, estimate.ids)
        return np.degrees(sphere.angle(estimate.directions, truth.directions[rows]))

    def rms(self, found: Sequence[Estimate]) -> float:
        """In degrees, over all the features of all the estimates."""
        return float(np.sqrt(np.mean(np.concatenate([self.errors(e) for e in found]) ** 2)))


class Feed:
    """Publishes a clip from a thread until the graph ends. Topics in `muted` are held back."""

    def __init__(
        self,
        graph: Graph,
        clip: Clip,
        topics: Sequence[str] = tuple(TYPES),
        namespace: str = '',
        reliable: bool = True,
    ) -> None:
        clip.prepare(topics)
        self.muted: set[str] = set()
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        self.publishers = {
            topic: SafePublisher(
                graph.node,
                TYPES[topic],
                f'{namespace}/{topic}',
                QoSProfile(depth=200 if topic == 'imu' else 5, reliability=policy),
                Health(print),
            )
            for topic in topics
        }
        self.sent_ns: dict[int, int] = {}  # when each gyro sample left, by its stamp
        self._clip, self._stop = clip, threading.Event()
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()
        graph.resources.callback(self.stop)

    def delays(self, heard: Heard) -> np.ndarray:
        """Milliseconds from each gyro sample's leaving to the raw message with its stamp."""
        pairs = ((at_ns, self.sent_ns.get(cdr.read_stamp(data))) for at_ns, data in heard)
        return np.array([at_ns - sent_ns for at_ns, sent_ns in pairs if sent_ns]) * 1e-6

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()

    def _play(self) -> None:
        start_ns = time.time_ns()
        streams = (self._clip.messages(topic, start_ns) for topic in self.publishers)
        for arrival_ns, topic, stamp_ns, data in heapq.merge(*streams):
            if self._stop.wait(max(arrival_ns - time.time_ns(), 0) * 1e-9):
                return
            if topic not in self.muted:
                data = restamped(data, stamp_ns)
                if topic == 'imu':
                    self.sent_ns[stamp_ns] = time.time_ns()
                self.publishers[topic].publish(data)


def restamped(data: bytes, stamp_ns: int) -> bytes:
    """A serialised message that begins with a header, with another stamp."""
    stamp = struct.pack('<iI', *divmod(stamp_ns, 10**9))
    return b''.join((data[:4], stamp, memoryview(data)[12:]))


def spawn_feed(
    graph: Graph, clip: Clip, topics: Sequence[str], prefix: Sequence[str] = ()
) -> Child:
    """A feed in a process of its own, in step with `clip`."""
    settings = [f'-s={name}:={value}' for name, value in clip.settings.items()]
    command = [sys.executable, '-m', 'benchmarks.live.feed', str(clip.origin_ns), *topics]
    child = graph.spawn(*prefix, *command, *settings, '--peers', *graph.peers)
    graph.until(lambda: 'playing' in child.log, patience=300)
    return child


def estimates(heard: Heard) -> list[Estimate]:
    """Decode a raw record of bearings/filtered."""
    return [clouds.read_estimate(deserialize_message(data, PointCloud2)) for _, data in heard]


def _serialized(frame: Frame) -> bytes:
    pixels = frame.gray if frame.bgr is None else frame.bgr
    return messages.serialize(messages.image_message(0, pixels, CAMERA_FRAME))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('origin_ns', type=int)
    parser.add_argument('topics', nargs='+', choices=TYPES)
    parser.add_argument('-s', dest='settings', action='append', default=[])
    parser.add_argument('--peers', nargs='*', default=[])
    arguments = parser.parse_args()
    settings = dict(pair for word in arguments.settings for pair in parse_assignment(word).items())
    with private_graph(int(os.environ['ROS_DOMAIN_ID']), arguments.peers) as graph:
        Feed(graph, Clip(arguments.origin_ns, **settings), arguments.topics)
        print('playing', flush=True)
        threading.Event().wait()


if __name__ == '__main__':
    main()
