"""Nodes that die, sensors that stop and too much data, with the controller attached."""

import signal
import time

import numpy as np
import pytest

from live import LARGE_IMAGES, PIPELINE, Output, dds_profile, start_separately

# isort: split
from geometry_msgs.msg import Twist, TwistStamped

from bearing_eqf import Status
from benchmarks.live.feed import Clip, Feed, estimates
from benchmarks.live.graph import private_graph

pytestmark = pytest.mark.live


class Rig:
    def __init__(self, graph, clip):
        self.graph, self.clip = graph, clip
        self.values = {**clip.parameters, 'ibvs.enabled': True, 'observer.max_age': 1}
        self.children = start_separately(graph, self.values, (*PIPELINE, 'ibvs_node'))
        self.feed, self.output = Feed(graph, clip), Output(graph)
        self.commands = graph.record(TwistStamped, 'cmd_vel')

    def await_commands(self, moving):
        def last_ten_agree():
            recent = [m.twist.angular.x != 0 for at, m in self.commands[-10:] if at > since]
            return recent == [moving] * 10

        since = time.time_ns()
        self.graph.until(last_ten_agree)

    def await_health(self):
        self.output.await_accuracy(self.clip, samples=100)
        self.await_commands(moving=True)
        self.graph.until(lambda: self.output.next(1)[0].status.tolist() == [Status.DETECTED] * 4)


@pytest.fixture(scope='module')
def started(clip):
    with dds_profile(LARGE_IMAGES), private_graph() as graph:  # as the deployment guide advises
        yield Rig(graph, clip)


@pytest.fixture
def rig(started):
    """Healthy before the test, and again after it with no help."""
    started.await_health()
    yield started
    started.feed.muted.clear()
    started.await_health()


def killed(rig, name):
    rig.children[name].end(signal.SIGKILL)
    return lambda: rig.children.update(start_separately(rig.graph, rig.values, [name]))


def test_without_feature_node_features_ride_on_flow_and_are_then_lost(rig):
    start = len(rig.output.heard)
    restart = killed(rig, 'feature_node')
    rig.output.await_features(0)
    last = [e for e in estimates(rig.output.heard[start:]) if len(e.ids)][-1]
    assert (last.status != Status.DETECTED).all()
    assert last.age.min() > 0.9
    rig.await_commands(moving=False)
    rig.graph.await_status('/observer_node', '/bearings/measured')
    restart()


def test_without_flow_node_the_detections_carry_on(rig):
    restart = killed(rig, 'flow_node')
    rig.output.await_accuracy(rig.clip, limit=1.5)
    rig.graph.await_status('/observer_node', 'flow (per s): 0.0')
    restart()
    rig.graph.until(lambda: float(rig.graph.facts('/observer_node')['flow (per s)']) > 10)


def test_without_observer_node_the_controller_stops(rig):
    restart = killed(rig, 'observer_node')
    rig.await_commands(moving=False)
    rig.graph.await_status('/ibvs_node', 'stale')
    restart()


def test_the_controller_restarts_alone(rig):
    restart = killed(rig, 'ibvs_node')
    rig.output.await_accuracy(rig.clip, samples=100)
    restart()


def test_the_camera_stops_and_then_the_imu(rig):
    start = len(rig.output.heard)
    rig.feed.muted |= {'image', 'camera_info'}
    rig.output.await_features(0)
    last = [e for e in estimates(rig.output.heard[start:]) if len(e.ids)][-1]
    assert (last.status == Status.COASTING).all()
    assert last.sigma.min() > 5 * estimates([rig.output.heard[start - 1]])[0].sigma.max()
    rig.await_commands(moving=False)
    rig.graph.await_status('/feature_node', 'Nothing arrives on /image')

    rig.feed.muted.add('imu')
    rig.graph.await_status('/observer_node', 'Nothing arrives on /imu')
    count = len(rig.output.heard)
    rig.await_commands(moving=False)
    assert len(rig.output.heard) == count


def test_the_imu_alone_stops(rig):
    rig.feed.muted.add('imu')
    rig.graph.await_status('/observer_node', 'frame rate')
    rig.output.await_accuracy(rig.clip, samples=20)
    rig.feed.muted.clear()
    rig.graph.until(lambda: np.ptp([e.stamp_ns for e in rig.output.next(2)]) == 5_000_000)


def test_the_controller_leaves_with_zeros(started):
    started.await_health()
    assert started.children['ibvs_node'].end(signal.SIGTERM) == 0
    started.graph.until(lambda: started.commands[-1][1].twist == Twist())  # may be under way
    twist = started.commands[-1][1].twist
    assert twist.angular == twist.linear == type(twist.linear)()
    for child in started.children.values():  # frees the processor for the next test
        child.end()


def test_under_overload_frames_are_skipped_and_delay_does_not_build_up(graph):
    # The template detector needs far longer than a frame period here, on any machine.
    clip = Clip(
        target='poster',
        period=1,
        frame_rate=200,
        width=480,
        height=360,
        shake=0.2,
        camera_motion=0.02,
        target_motion=0.02,
    )
    graph.run('run', values=clip.simulator.parameters(graph.folder) | {'imu.time_offset': 0.0})
    feed, output = Feed(graph, clip), Output(graph)
    graph.await_status('/feature_node', 'old ones are skipped')
    graph.until(lambda: int(graph.facts('/feature_node')['image skipped (total)']) > 100)
    found = output.await_accuracy(clip, limit=1)
    # Were frames queued, the age would by now have passed a second.
    assert np.median([e.age for e in found]) < 0.5
    assert {e.stamp_ns for e in found} <= feed.sent_ns.keys()
