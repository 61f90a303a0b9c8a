"""Gyro message in to bearing out over DDS, against a bare node, with 720p at 30 Hz flowing."""

import sys
import time
from collections import defaultdict

import numpy as np
from sensor_msgs.msg import Imu, PointCloud2

from benchmarks.live.feed import Clip, Feed, estimates, spawn_feed
from benchmarks.live.graph import Child, Graph, private_graph

BARE, EVENTS = 'Bare node, `rclpy.spin`', 'Bare node, `EventsExecutor`'
THREE, ONE = 'observer_node, three processes', 'observer_node, one process'
SETTLING = 2.0


def measure(seconds: float, rounds: int = 3) -> dict[str, np.ndarray]:
    """Delays in ms. Each subject takes observer_node's place in turn, beside the vision nodes."""
    clip = Clip(width=1280, height=720)
    delays: dict[str, list[float]] = defaultdict(list)
    with private_graph() as graph:
        spawn_feed(graph, clip, ['image', 'camera_info'])
        feed = Feed(graph, clip, ['imu'])
        relayed = graph.record(Imu, 'relayed', raw=True)
        filtered = graph.record(PointCloud2, 'bearings/filtered', raw=True)
        for subject in (BARE, THREE, EVENTS, ONE) * rounds:
            children = _start(graph, clip, subject)
            heard = relayed if subject in (BARE, EVENTS) else filtered
            graph.statuses.clear()
            graph.await_status('/feature_node', 'features found (per s): 1')
            time.sleep(SETTLING)
            heard.clear()
            time.sleep(seconds)
            block = heard[:]
            for child in children:
                child.end()
            if heard is filtered and clip.rms(estimates(block)) > 0.3:
                print(f'warning: {subject} was inaccurate; is the machine busy?', file=sys.stderr)
            delays[subject] += feed.delays(block).tolist()
    return {subject: np.array(values) for subject, values in delays.items()}


def _start(graph: Graph, clip: Clip, subject: str) -> list[Child]:
    if subject == ONE:
        return [graph.run('run', values=clip.parameters)]
    names = ['feature_node', 'flow_node', *['observer_node'] * (subject == THREE)]
    children = [graph.run('run', name, values=clip.parameters) for name in names]
    if subject != THREE:
        executor = 'events' if subject == EVENTS else 'default'
        children.append(graph.spawn(sys.executable, '-m', 'benchmarks.live.relay', executor))
    return children
