"""The serialised form (CDR) of the few messages on the gyro's path.

Building message objects costs several times more than a step of the filter, so the observer reads
and writes these as bytes. rclpy publishes the bytes as they are, and a bag stores them.
"""

import functools
import struct

import numpy as np

from bearing_eqf.formats.imu import Rate, checked_rate
from bearing_eqf.health import InputError

# sensor_msgs/PointField's codes
DATATYPES = {1: 'i1', 2: 'u1', 3: 'i2', 4: 'u2', 5: 'i4', 6: 'u4', 7: 'f4', 8: 'f8'}
_CODES = {np.dtype(name): code for code, name in DATATYPES.items()}
_LITTLE_ENDIAN = b'\x00\x01\x00\x00'
_START = struct.Struct('<4siI')
_ORIENTATION_BYTES = 8 * (4 + 9)


def read_stamp(data: bytes) -> int:
    """The stamp of a message that begins with a header; 0 if it is too short to have one."""
    if len(data) < _START.size:
        return 0
    seconds, nanoseconds = struct.unpack_from('<iI' if data[1] & 1 else '>iI', data, 4)
    return seconds * 10**9 + nanoseconds


def read_imu(data: bytes) -> tuple[int, Rate, str]:
    """The stamp, angular velocity and frame of a sensor_msgs/Imu."""
    try:
        order = '<' if data[1] & 1 else '>'
        seconds, nanoseconds, length = struct.unpack_from(order + 'iII', data, 4)
        # Doubles align to 8 bytes, counted from the end of the 4-byte prefix.
        start = 4 + ((12 + length + 7) & ~7) + _ORIENTATION_BYTES
        x, y, z, covariance = struct.unpack_from(order + '4d', data, start)
    except (IndexError, struct.error):
        raise InputError(
            'A message on imu is cut short. Check that the topic carries sensor_msgs/Imu.',
            'imu.corrupt',
        ) from None
    frame_id = data[16 : 15 + length].decode(errors='replace')
    return seconds * 10**9 + nanoseconds, checked_rate((x, y, z), covariance), frame_id


def vector_stamped(stamp_ns: int, frame_id: str, vector: np.ndarray) -> bytes:
    """A Vector3Stamped or a PointStamped, or with seven numbers a PoseStamped."""
    frame = _string(frame_id)
    padding = bytes(len(frame) % 8)
    return _start(stamp_ns) + frame + padding + vector.astype('<f8', copy=False).tobytes()


def transform(stamp_ns: int, frame_id: str, child_frame_id: str, pose: np.ndarray) -> bytes:
    """A tf2_msgs/TFMessage with one transform: a position and a quaternion."""
    head = (
        struct.pack('<IiI', 1, *divmod(stamp_ns, 10**9))
        + _string(frame_id)
        + _string(child_frame_id)
    )
    return _LITTLE_ENDIAN + head + bytes(len(head) % 8) + pose.astype('<f8').tobytes()


def point_cloud(stamp_ns: int, frame_id: str, points: np.ndarray) -> bytes:
    """A sensor_msgs/PointCloud2 with one row, from a little-endian structured array."""
    layout = _cloud_layout(frame_id, points.dtype, len(points))
    return b''.join((_start(stamp_ns), layout, points.tobytes(), b'\x01\x00\x00\x00'))


def _start(stamp_ns: int) -> bytes:
    return _START.pack(_LITTLE_ENDIAN, *divmod(stamp_ns, 10**9))


@functools.lru_cache(maxsize=64)
def _string(text: str) -> bytes:
    """Length, text and a NUL, padded to 4 bytes."""
    raw = text.encode() + b'\x00'
    return struct.pack('<I', len(raw)) + raw + bytes(-len(raw) % 4)


@functools.lru_cache(maxsize=64)
def _cloud_layout(frame_id: str, dtype: np.dtype, count: int) -> bytes:
    """Everything between the stamp and the points."""
    fields = dict(dtype.fields or ())
    parts = [_string(frame_id), struct.pack('<III', 1, count, len(fields))]
    for name, (kind, offset, *_) in fields.items():
        parts += [_string(name), struct.pack('<IB3xI', offset, _CODES[kind], 1)]
    size = dtype.itemsize * count
    return b''.join([*parts, struct.pack('<4xIII', dtype.itemsize, size, size)])
