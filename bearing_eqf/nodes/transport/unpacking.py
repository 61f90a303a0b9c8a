"""Serialised messages to fields. rclpy's own way costs as much as a frame's flow."""

from types import SimpleNamespace
from typing import Any

from rclpy.serialization import deserialize_message

from bearing_eqf.formats import cdr
from bearing_eqf.health import InputError

_AFTER_STAMP = 12  # bytes


class Unpacker:
    """On one topic, a message mostly differs from the one before only in its stamp and `data`."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        self._fields: dict[str, Any] = {}
        self._length, self._same = 0, b''  # of the message, and what follows its stamp
        self._frame_id, self._payload = '', slice(0)

    def __call__(self, data: bytes) -> Any:
        if len(data) != self._length or not data.startswith(self._same, _AFTER_STAMP):
            return self._learn(data)
        sec, nanosec = divmod(cdr.read_stamp(data), 10**9)
        stamp = SimpleNamespace(sec=sec, nanosec=nanosec)
        header = SimpleNamespace(stamp=stamp, frame_id=self._frame_id)
        return SimpleNamespace(header=header, data=memoryview(data)[self._payload], **self._fields)

    def _learn(self, data: bytes) -> Any:
        try:
            message = deserialize_message(data, self._kind)
        except Exception:  # rclpy has several classes for this
            raise InputError(
                f'A message is not a valid {self._kind.__name__}, and is dropped. Check that its '
                'publisher runs the same ROS distribution.',
                'message.corrupt',
            ) from None
        names = self._kind.get_fields_and_field_types().keys() - {'header', 'data'}
        self._fields = {name: getattr(message, name) for name in names}
        self._frame_id, self._length, start = message.header.frame_id, len(data), len(data)
        if count := len(getattr(message, 'data', ())):
            # After the payload come at most a flag and padding, and before it its length.
            payload = count.to_bytes(4, 'little' if data[1] & 1 else 'big') + message.data.tobytes()
            ends = range(len(data) - 4, len(data) + 1)
            starts = [end - count for end in ends if data.endswith(payload, 0, end)]
            if len(starts) == 1:
                start = starts[0]
            else:
                self._length = 0
        self._same, self._payload = data[_AFTER_STAMP:start], slice(start, start + count)
        return message
