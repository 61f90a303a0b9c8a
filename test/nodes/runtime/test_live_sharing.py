"""What the nodes do to save CPU time must not show from outside."""

import numpy as np
import pytest

from live import Output

# isort: split
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from bearing_eqf.formats import clouds
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.geometry import sphere
from bearing_eqf.health import InputError
from bearing_eqf.nodes.transport.unpacking import Unpacker
from bearing_eqf.observer.data.samples import Bearings
from bearing_eqf.recordings import messages
from benchmarks.live.feed import Feed
from messy_rig import SIMULATOR


def image(stamp, frame, content):
    return messages.serialize(messages.image_message(stamp, content.reshape(1, -1), frame))


def compressed(stamp, frame, content):
    message = messages.compressed_image_message(stamp, content.tobytes(), 'png', frame)
    return messages.serialize(message)


def cloud(stamp, frame, content):
    return clouds.write_bearings(Bearings(stamp, content, np.ones((len(content), 3))), frame)


@pytest.mark.parametrize(
    ('kind', 'write'), [(Image, image), (CompressedImage, compressed), (PointCloud2, cloud)]
)
def test_unpacking_gives_what_rclpy_would_whatever_changes(kind, write):
    rng, unpack, shortcuts = np.random.default_rng(0), Unpacker(kind), 0
    for stamp in range(10**9, 10**9 + 200):
        content = rng.integers(0, 2, rng.choice([1, 4, 9]), np.uint8) * np.uint8(4)
        data = write(stamp, rng.choice(['eye', 'cam']), content)
        found, wanted = unpack(data), Unpacker(kind)(data)
        shortcuts += not isinstance(found, kind)
        assert (stamp_ns(found), found.header.frame_id) == (stamp, wanted.header.frame_id)
        assert bytes(found.data) == bytes(wanted.data)
    assert shortcuts > 10


def test_a_camera_info_without_a_payload_and_a_corrupt_message():
    unpack = Unpacker(CameraInfo)
    for stamp in (5, 6):
        data = messages.serialize(messages.camera_info_message(stamp, SIMULATOR.camera, 'eye'))
        assert (stamp_ns(info := unpack(data)), info.k[0]) == (stamp, SIMULATOR.camera.fx)
    with pytest.raises(InputError, match='not a valid CameraInfo'):
        unpack(data[:40])


@pytest.mark.live
def test_one_process_takes_each_nodes_own_section_and_still_hears_others(graph, clip):
    file = graph.folder / 'sections.yaml'
    file.write_text(
        'observer_node: {ros__parameters: {observer.max_rate: 20, detector.aruco.ids: [3]}}\n'
        'feature_node: {ros__parameters: {observer.max_rate: 5, detector.aruco.ids: [7]}}\n'
    )
    graph.run('run', values=clip.parameters, ros_args=['--params-file', str(file)])
    Feed(graph, clip)
    output = Output(graph)

    def period():
        return np.median(np.diff([e.stamp_ns for e in output.await_accuracy(clip, samples=20)]))

    graph.until(lambda: period() == pytest.approx(5e7, rel=0.01))
    publisher = graph.node.create_publisher(PointCloud2, 'bearings/measured', 10)

    def has_the_other_feature():
        (newest,) = output.next(1)
        seen = Bearings(newest.stamp_ns, np.array([99]), np.array([[0, 0, 1.0]]))
        publisher.publish(clouds.write_bearings(seen, 'camera_optical_frame'))
        return 99 in newest.ids

    graph.until(has_the_other_feature)


@pytest.mark.live
def test_bearing_alone_is_right_at_each_sample_and_a_later_subscriber_gets_the_rest(graph, clip):
    graph.run('run', values=clip.parameters)
    Feed(graph, clip)
    heard = graph.record(Vector3Stamped, 'bearing')
    graph.until(lambda: len(heard) > 600)
    stamps, errors = [stamp_ns(message) for _, message in heard[300:600]], []
    for stamp, (_, message) in zip(stamps, heard[300:600], strict=True):
        middle = sphere.normalize(clip.simulator.truth(stamp).directions.sum(0))
        found = np.array([message.vector.x, message.vector.y, message.vector.z])
        errors.append(np.degrees(sphere.angle(found, middle)))
    assert np.median(np.diff(stamps)) == pytest.approx(1e9 / clip.scenario.imu_rate)
    assert np.median(errors) < 0.1
    Output(graph).await_accuracy(clip)
