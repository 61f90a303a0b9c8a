"""Shared by the tests that run nodes. Without rclpy, importing this skips them."""

import pytest

pytest.importorskip('rclpy', reason='needs ROS 2: source it, or use `make test`')

from sensor_msgs.msg import PointCloud2

from benchmarks.live.feed import estimates

PIPELINE = ('feature_node', 'flow_node', 'observer_node')
ACCURATE = 0.3  # degrees RMS; the newest raw detection is about 4° off


class Output:
    """What comes out on bearings/filtered."""

    def __init__(self, graph, namespace=''):
        self.graph = graph
        self.heard = graph.record(PointCloud2, f'{namespace}/bearings/filtered', raw=True)

    def next(self, count):
        start = len(self.heard)
        self.graph.until(lambda: len(self.heard) >= start + count)
        return estimates(self.heard[start : start + count])

    def await_features(self, count=4):
        self.graph.until(lambda: len(self.next(1)[0].ids) == count)

    def await_accuracy(self, clip, samples=200, limit=ACCURATE):
        """Wait for a stretch that is whole and accurate; a busy machine may spoil some."""

        def good():
            found = self.next(samples)
            return all(len(e.ids) == 4 for e in found) and clip.rms(found) < limit and found

        return self.graph.until(good, patience=30)


def start_separately(graph, values, names=PIPELINE):
    return {name: graph.run('run', name, values=values) for name in names}
