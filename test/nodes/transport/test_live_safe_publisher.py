"""Nodes whose messages DDS will not send."""

import pytest

from live import dds_profile

# isort: split
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import Image, Imu, PointCloud2

from benchmarks.live.feed import Feed

pytestmark = pytest.mark.live
# Buffers that cannot grow refuse every long message, where a busy machine refuses a rare one.
# Only topics that are sent as bytes will do: for others, Fast DDS 2 leaks one and crashes at exit.
_PROFILE = """<profiles><data_writer profile_name="{}">
    <historyMemoryPolicy>PREALLOCATED</historyMemoryPolicy>
</data_writer></profiles>"""


def run_refusing(graph, topic, *words, **options):
    file = graph.folder / 'refusing.xml'
    file.write_text(_PROFILE.format(topic), 'utf-8')
    with dds_profile(file), pytest.MonkeyPatch.context() as patch:
        patch.setenv('RMW_FASTRTPS_USE_QOS_FROM_XML', '1')
        return graph.run(*words, **options)


def test_a_node_keeps_its_tracks_and_its_other_topics(graph, clip):
    child = run_refusing(graph, '/bearings/filtered', 'run', values=clip.parameters)
    graph.record(PointCloud2, 'bearings/filtered', raw=True)
    heard = graph.record(Vector3Stamped, 'bearing', raw=True)
    Feed(graph, clip)
    graph.await_status('/observer_node', 'DDS refused a message on /bearings/filtered,')
    graph.await_status('/observer_node', 'output refused (total)')
    heard.clear()
    graph.until(lambda: len(heard) > 200)
    assert child.end() == 0
    assert 'start afresh' not in child.log


def test_the_simulator_plays_on(graph):
    images, gyro = graph.record(Image, 'image', raw=True), graph.record(Imu, 'imu', raw=True)
    child = run_refusing(graph, '/image', 'simulate', '--live')
    graph.until(lambda: len(gyro) > 50)
    assert child.end() == 0
    assert not images
    assert 'DDS refused a message on /image,' in child.log
