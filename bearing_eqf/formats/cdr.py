"""The serialised form (CDR) of the few messages on the gyro's path.

Building message objects costs several times more than a step of the filter, so the observer reads
and writes these as bytes. rclpy publishes the bytes as they are, and a bag stores them.
"""

import functools
import struct
from collections.abc import Iterable

import numpy as np

from bearing_eqf.formats.imu import Rate, checked_rate
from bearing_eqf.formats.topic_types import COMPRESSED_IMAGE, IMAGE, IMU, PX4_GYRO
from bearing_eqf.health import InputError

# sensor_msgs/PointField's codes
DATATYPES = {1: 'i1', 2: 'u1', 3: 'i2', 4: 'u2', 5: 'i4', 6: 'u4', 7: 'f4', 8: 'f8'}
_CODES = {np.dtype(name): code for code, name in DATATYPES.items()}
_LITTLE_ENDIAN = b'\x00\x01\x00\x00'
_START = struct.Struct('<4siI')
_ORIENTATION_BYTES = 8 * (4 + 9)
_XCDR2 = (b'\x00\x06', b'\x00\x07')
PX4_FRAME = 'base_link_frd'  # as MAVROS calls PX4's axes: forward, right, down


def read_stamp(data: bytes) -> int:
    """The stamp of a message that begins with a header; 0 if it is too short to have one."""
    if len(data) < _START.size:
        return 0
    seconds, nanoseconds = struct.unpack_from('<iI' if data[1] & 1 else '>iI', data, 4)
    return seconds * 10**9 + nanoseconds


def as_plain(data: bytes, kind: str) -> bytes:
    """Convert a message to plain CDR (XCDR1). Raises InputError if that is not possible.

    XCDR2 aligns doubles to 4 bytes, not 8, and puts a length before a sequence of messages.
    """
    if len(data) < _START.size + 4 or (data[0] == 0 and data[1] < 2):
        return data
    if data[:2] not in _XCDR2 or kind not in (IMU, IMAGE, COMPRESSED_IMAGE, PX4_GYRO):
        raise InputError(
            f'A {kind} has the encapsulation {data[:2].hex()}, as XCDR2 or another data '
            "representation gives. Set its publisher's DDS to plain CDR (XCDR1).",
            'message.encapsulation',
        )
    prefix, body = bytes([0, data[1] & 1, 0, 0]), bytes(data[4:])
    if kind == IMU:
        end = (12 + int.from_bytes(body[8:12], 'little' if data[1] & 1 else 'big') + 3) & ~3
        body = body[:end] + bytes(end % 8) + body[end:]
    return prefix + body


def read_px4(data: bytes) -> tuple[int, Rate, str]:
    """As `read_imu`, for SensorCombined. Its layouts differ only after the gyro."""
    data = as_plain(data, PX4_GYRO)
    if len(data) < 28:
        raise _cut_short(PX4_GYRO)
    microseconds, x, y, z = struct.unpack_from('<Q3f' if data[1] else '>Q3f', data, 4)
    return 1000 * microseconds, checked_rate((x, y, z), 0), PX4_FRAME


def read_imu(data: bytes) -> tuple[int, Rate, str]:
    """The stamp, angular velocity and frame of a sensor_msgs/Imu."""
    data = as_plain(data, IMU)
    try:
        order = '<' if data[1] & 1 else '>'
        seconds, nanoseconds, length = struct.unpack_from(order + 'iII', data, 4)
        # Doubles align to 8 bytes, counted from the end of the 4-byte prefix.
        start = 4 + ((12 + length + 7) & ~7) + _ORIENTATION_BYTES
        x, y, z, covariance = struct.unpack_from(order + '4d', data, start)
    except (IndexError, struct.error):
        raise _cut_short(IMU) from None
    frame_id = data[16 : 15 + length].decode(errors='replace')
    return seconds * 10**9 + nanoseconds, checked_rate((x, y, z), covariance), frame_id


def vector_stamped(stamp_ns: int, frame_id: str, vector: Iterable[float]) -> bytes:
    """Serialise a Vector3Stamped or a PointStamped, or a PoseStamped if given seven numbers."""
    frame, numbers = _string(frame_id), tuple(vector)
    layout = f'<4siI{len(frame) + len(frame) % 8}s{len(numbers)}d'
    return struct.pack(layout, _LITTLE_ENDIAN, *divmod(stamp_ns, 10**9), frame, *numbers)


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


def _cut_short(kind: str) -> InputError:
    return InputError(
        f'A message on imu is cut short. Check that the topic carries {kind}.', 'imu.corrupt'
    )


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
