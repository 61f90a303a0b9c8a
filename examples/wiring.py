"""Connects a World to the nodes, as processes in a private ROS graph on this host."""

import contextlib
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2

from bearing_eqf import Bearings, Frame
from bearing_eqf.formats import clouds
from bearing_eqf.health import Health
from bearing_eqf.nodes.transport.pacing import Pacer
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher
from bearing_eqf.recordings import messages
from benchmarks.live.graph import Graph, private_graph
from examples.world import CAMERA, World

_TOPICS = {'image': Image, 'camera_info': CameraInfo, 'imu': Imu, 'bearings/measured': PointCloud2}
_FRAME = 'camera'
_VALUES = {'detector.type': 'none', 'imu.rotation_to_camera': [0.0, 0.0, 0.0, 1.0]}


class Wiring:
    """Publishes a World's sensors in real time, or more slowly if the machine cannot keep up."""

    def __init__(self, graph: Graph) -> None:
        health = Health(print)
        self._graph, self._pacer = graph, Pacer(graph.node, health, own_clock=True)
        self._publishers = {
            t: SafePublisher(graph.node, kind, t, 50, health) for t, kind in _TOPICS.items()
        }
        self._start_ns = time.time_ns()
        self.newest: dict[str, Any] = {}  # message, by topic

    def listen(self, kind: Any, topic: str) -> None:
        self._graph.node.create_subscription(
            kind, topic, lambda m: self.newest.update({topic: m}), 1
        )
        self._graph.until(lambda: self._graph.node.count_publishers(topic))

    def begin(self, world: World) -> None:
        """The jump of the clock makes the nodes forget the run before."""
        self._graph.until(lambda: all(each.subscribers() for each in self._publishers.values()))
        world.start_ns = self._start_ns = max(self._start_ns, self._pacer.now_ns) + 10**10
        self._pacer.start(world.start_ns)
        self.newest.clear()

    def publish(self, world: World) -> None:
        self._pacer.wait_for(world.now_ns, threading.Event())
        for item in world.sense(with_images=True):
            for topic, data in _serialized(item, world.now_ns):
                self._publishers[topic].publish(data)


def _serialized(item: np.ndarray | Frame | Bearings, now_ns: int) -> Iterator[tuple[str, bytes]]:
    if isinstance(item, Bearings):
        yield 'bearings/measured', clouds.write_bearings(item, _FRAME)
    elif isinstance(item, Frame):
        yield (
            'camera_info',
            messages.serialize(messages.camera_info_message(item.stamp_ns, CAMERA, _FRAME)),
        )
        yield 'image', messages.serialize(messages.image_message(item.stamp_ns, item.gray, _FRAME))
    else:
        yield 'imu', messages.serialize(messages.imu_message(now_ns, item, 'imu'))


@contextlib.contextmanager
def nodes(values: Mapping[str, Any], more: Sequence[str] = ()) -> Iterator[Wiring]:
    """flow_node, observer_node and `more`. The world's own detector stands for feature_node."""
    with private_graph() as graph:
        names = 'flow_node', 'observer_node', *more
        for name in names:  # only the controller acts on the time
            graph.run(
                'run', name, values={**_VALUES, **values, 'use_sim_time': name == 'ibvs_node'}
            )
        wiring = Wiring(graph)
        graph.await_nodes(*(f'/{name}' for name in names))
        yield wiring
