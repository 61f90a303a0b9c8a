import signal
import tracemalloc

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import storage_mcap

from bearing_eqf.camera.camera import Camera
from bearing_eqf.health import InputError
from bearing_eqf.recordings import messages
from bearing_eqf.recordings.bag_writer import BagWriter
from recording_files import contents, flight

FLIGHT = flight()


def write(path, items):
    with BagWriter(path) as bag:
        for arrival, topic, message in items:
            bag.write(topic, message, arrival)
    return path


def read_back(path):
    with AnyReader([path]) as reader:
        return [
            (arrival, connection.topic, reader.deserialize(data, connection.msgtype))
            for connection, arrival, data in reader.messages()
        ]


def test_the_same_bytes_on_every_run(tmp_path):
    first, second = (write(tmp_path / run / 'bag', FLIGHT) for run in 'ab')
    assert contents(read_back(first)) == contents(FLIGHT)
    for name in ('bag.mcap', 'metadata.yaml'):
        assert (first / name).read_bytes() == (second / name).read_bytes()


def test_static_transforms_are_latched_in_the_form_that_humble_parses(tmp_path):
    transform = messages.static_transform_message('imu', 'camera', (0, 0, 0, 1))
    path = write(tmp_path / 'bag', [(-5, 'tf_static', transform), FLIGHT[0]])
    info = yaml.safe_load((path / 'metadata.yaml').read_text())['rosbag2_bagfile_information']
    static, imu = (topic['topic_metadata'] for topic in info['topics_with_message_count'])
    assert yaml.safe_load(static['offered_qos_profiles'])[0]['durability'] == 1
    assert imu['offered_qos_profiles'] == ''
    assert read_back(path)[0][:2] == (0, '/tf_static')


@pytest.mark.parametrize('count', [0, 50])
def test_an_exception_leaves_a_valid_bag(tmp_path, count):
    with pytest.raises(ZeroDivisionError), BagWriter(tmp_path / 'bag') as bag:
        for arrival, topic, message in FLIGHT[:count]:
            bag.write_raw(topic, message.__msgtype__, messages.serialize(message), arrival)
        raise ZeroDivisionError
    assert contents(read_back(tmp_path / 'bag')) == contents(FLIGHT[:count])


def test_ctrl_c_inside_a_record_leaves_a_valid_bag(tmp_path, monkeypatch):
    write_length, calls = storage_mcap.write_uint64, iter(range(10**6))

    def interrupted(*arguments):
        write_length(*arguments)
        if next(calls) == 62:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(storage_mcap, 'write_uint64', interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / 'bag', FLIGHT)
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler
    kept = contents(read_back(tmp_path / 'bag'))
    assert len(kept) > 20 and kept == contents(FLIGHT[: len(kept)])


def test_nothing_is_overwritten(tmp_path):
    with pytest.raises(InputError, match='exists already'):
        write(tmp_path, FLIGHT)


def test_memory_does_not_grow_with_the_bag(tmp_path):
    peaks = []
    for count in (600, 6000):
        tracemalloc.start()
        with BagWriter(tmp_path / str(count)) as bag:
            for arrival in range(count):
                bag.write_raw('/imu', 'sensor_msgs/msg/Imu', bytes(4000), arrival)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0]


def test_builders(tmp_path):
    pixels = np.arange(48, dtype=np.uint8).reshape(2, 8, 3)[:, ::2]
    camera = Camera(4, 2, 10, 11, 1.5, 0.5, distortion=(0.1, 0.2, 0.0, 0.0))
    built = [
        messages.imu_message(np.int64(2_000_000_003), np.array([1, 2, 3]), 'imu'),
        messages.image_message(1, pixels, 'camera'),
        messages.camera_info_message(1, camera, 'camera'),
    ]
    path = write(tmp_path / 'bag', [(n, f'/t{n}', message) for n, message in enumerate(built)])
    imu, image, info = (message for _, _, message in read_back(path))
    assert (imu.header.stamp.sec, imu.header.stamp.nanosec, imu.angular_velocity.z) == (2, 3, 3)
    assert (image.encoding, image.step, image.data.tobytes()) == ('bgr8', 12, pixels.tobytes())
    assert info.d.tolist() == [0.1, 0.2, 0, 0, 0]
    assert info.p.tolist() == [10, 0, 1.5, 0, 0, 11, 0.5, 0, 0, 0, 1, 0]
    with pytest.raises(ValueError, match='neither'):
        messages.image_message(1, pixels.astype(float), 'camera')
