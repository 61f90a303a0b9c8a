"""Writes ROS 2 bags in MCAP, which stay valid after an exception or Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError

from bearing_eqf.health import InputError
from bearing_eqf.recordings.messages import TYPESTORE, serialize

_BATCH_BYTES = 2**16
_NO_LIMIT = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    history=interfaces.QosHistory.KEEP_LAST,
    depth=100,
    reliability=interfaces.QosReliability.RELIABLE,
    durability=interfaces.QosDurability.TRANSIENT_LOCAL,
    deadline=_NO_LIMIT,
    lifespan=_NO_LIMIT,
    liveliness=interfaces.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NO_LIMIT,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """A context manager that creates the bag folder `path`, which must not exist."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        self._connections: dict[tuple[str, str], interfaces.Connection] = {}
        self._batch: list[tuple[interfaces.Connection, int, bytes]] = []
        self._batch_bytes = 0

    def __enter__(self) -> 'BagWriter':
        with self._writing():
            # Version 9 writes QoS in a form that Humble cannot parse.
            self._writer = Writer(self._path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._writing():
            try:
                self._flush()
                self._writer.close()
            finally:
                self._writer.abort()

    def write(self, topic: str, message: Any, arrival_ns: int) -> None:
        """Add a rosbags message."""
        self.write_raw(topic, message.__msgtype__, serialize(message), arrival_ns)

    def write_raw(self, topic: str, type_name: str, cdr_bytes: bytes, arrival_ns: int) -> None:
        """Add a serialised message. A bag has no times before 0, so these become 0."""
        key = '/' + topic.lstrip('/'), type_name
        if key not in self._connections:
            qos = [_LATCHED] if key[0].endswith('/tf_static') else []
            with self._writing():
                self._connections[key] = self._writer.add_connection(
                    *key, typestore=TYPESTORE, offered_qos_profiles=qos
                )
        self._batch.append((self._connections[key], max(int(arrival_ns), 0), bytes(cdr_bytes)))
        self._batch_bytes += len(cdr_bytes)
        if self._batch_bytes >= _BATCH_BYTES:
            with self._writing():
                self._flush()

    def _flush(self) -> None:
        batch, self._batch, self._batch_bytes = self._batch, [], 0
        for connection, arrival_ns, data in batch:
            self._writer.write(connection, arrival_ns, data)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with _signals_deferred():
                yield
        except (OSError, WriterError) as error:
            raise InputError(
                f'Cannot write the bag {self._path}: {str(error).rstrip(".")}. '
                'Choose a new folder on a writable disk with free space.',
                'bag.unwritable',
            ) from None


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back SIGINT and SIGTERM, whose handlers would raise in the middle of a record."""
    in_main = threading.current_thread() is threading.main_thread()
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: caught.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
        if in_main and callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in caught:
            signal.raise_signal(received)
