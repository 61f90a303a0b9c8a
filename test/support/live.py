"""Shared by the tests that run nodes. Without rclpy, importing this skips them."""

import contextlib
import functools
import tempfile
from pathlib import Path

import pytest

pytest.importorskip('rclpy', reason='needs ROS 2: source it, or use `make test`')

from sensor_msgs.msg import PointCloud2

from benchmarks.live.feed import estimates
from benchmarks.live.graph import private_graph

PIPELINE = ('feature_node', 'flow_node', 'observer_node')
ACCURATE = 0.3  # degrees RMS; the newest raw detection is about 4° off
LARGE_IMAGES = Path(__file__).parents[2] / 'config' / 'fastdds_large_images.xml'
_ANNOUNCE_OFTEN = """<builtin><discovery_config><leaseAnnouncement>
    <sec>0</sec><nanosec>200000000</nanosec>
</leaseAnnouncement></discovery_config></builtin>"""


@contextlib.contextmanager
def dds_profile(file):
    """For the processes that start within."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ('FASTRTPS', 'FASTDDS'):
            patch.setenv(f'{name}_DEFAULT_PROFILES_FILE', str(file))
        yield


@functools.cache
def load_own_profile():
    """Set up DDS for the tests' own process, which reads a profile only for its first node.

    It stands for a driver with the advised profile. Nodes that start together often miss it until
    it next announces itself, so it does that more often than every 3 s. They keep their defaults.
    """
    text = LARGE_IMAGES.read_text('utf-8').replace('<rtps>', '<rtps>' + _ANNOUNCE_OFTEN)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, 'profile.xml')
        file.write_text(text, 'utf-8')
        with dds_profile(file), private_graph():
            pass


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
