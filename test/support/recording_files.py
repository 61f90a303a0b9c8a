"""Bags as recorders write them, and what `open_recording` reads from them."""

import functools

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bearing_eqf.health import Health
from bearing_eqf.recordings import messages, open_recording

START_NS = 1_700_000_000 * 10**9
PERIOD_NS = 5_000_000


def flight(count=300, side=64):
    """(arrival_ns, topic, message): a gyro, and an image of noise after every tenth sample."""
    rng = np.random.default_rng(0)
    items = []
    for index in range(count):
        stamp = START_NS + index * PERIOD_NS
        items.append((stamp, '/mav/imu', messages.imu_message(stamp, (index, 1, 2), 'imu')))
        if index % 10 == 0:
            pixels = rng.integers(1, 256, (side, side), np.uint8)
            items.append((stamp + 1, '/cam/image_raw', messages.image_message(stamp, pixels, 'c')))
    return items


def write_ros2(path, items, storage='mcap', compression='none', store=messages.TYPESTORE):
    """Returns the data file. A message may be given as (type, bytes)."""
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    mode = rosbag2.CompressionMode[compression.upper()]
    writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for arrival, topic, message in items:
            if not isinstance(message, tuple):
                message = message.__msgtype__, store.serialize_cdr(message, message.__msgtype__)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message[0], typestore=store)
            if message[1] is not None:
                writer.write(connections[topic], arrival, message[1])
    return next(file for file in path.iterdir() if file.name != 'metadata.yaml')


@functools.cache
def _noetic():
    store = get_typestore(Stores.ROS1_NOETIC)
    fields = 'geometry_msgs/TransformStamped[] transforms'
    store.register(get_types_from_msg(fields, 'tf2_msgs/msg/TFMessage'))
    return store


def write_ros1(path, items, compression='none'):
    store = _noetic()
    path.parent.mkdir(exist_ok=True)
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if compression != 'none':
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    connections = {}
    with writer:
        for arrival, topic, message in items:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            for part in getattr(message, 'transforms', [message]):
                part.header.seq = 0
            if kind.endswith('CameraInfo'):
                message.D, message.K, message.R, message.P = (getattr(message, n) for n in 'dkrp')
            writer.write(connections[topic], arrival, store.serialize_ros1(message, kind))
    return path


def write_any(path, items, kind):
    """`kind` is a storage and a compression, such as 'ros1-bz2'. Returns the data file."""
    storage, _, compression = kind.partition('-')
    if storage == 'ros1':
        return write_ros1(path.with_suffix('.bag'), items, compression or 'none')
    return write_ros2(path, items, storage, compression or 'none')


def read(path, roles=('imu', 'image'), **options):
    """The entries, and how often each kind of problem was reported."""
    health = Health()
    with open_recording(path, health, **options) as recording:
        entries = list(recording.entries(roles))
    return entries, {kind: problem.count for kind, problem in health.problems.items()}


def contents(items):
    """Entries or written items in a form that compares."""
    return [
        (arrival, m.data.tobytes() if hasattr(m, 'data') else m.angular_velocity.x)
        for arrival, _, m in items
    ]


def rates(entries):
    found = [entry.message.angular_velocity for entry in entries if entry.role == 'imu']
    return np.array([(rate.x, rate.y, rate.z) for rate in found])
