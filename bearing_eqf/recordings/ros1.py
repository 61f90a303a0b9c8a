"""Reads ROS 1 bags of format 2.0 through their index or, if that is missing, by scanning."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1 import ReaderError
from rosbags.rosbag1.reader import Header, RecordType

from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.storage import (
    Channel,
    DamageError,
    Record,
    Storage,
    decompress,
    written_size,
)

MAGIC = b'#ROSBAG V2.0\n'
_MAX_HEADER_BYTES = 2**20
_FAULTS = (DamageError, ReaderError, UnicodeDecodeError, struct.error)


class Ros1Storage(Storage):
    """A ROS 1 bag file. Positions are the byte offsets of chunks."""

    def __init__(self, path: Path, health: Health) -> None:
        super().__init__(path, health)
        with path.open('rb') as file:
            self._end = written_size(file)
            self.cut_short = not self._read_index(file)
            if self.cut_short:
                self.clear_index()
                self._scan(file)

    def load(self, first: int, last: int) -> Iterator[Record]:
        try:
            with self.path.open('rb') as file:
                for _, header, content in self._records(file, first, self._end, last):
                    for inner, data in self._chunk(header, content, file.tell()):
                        if _kind(inner) == RecordType.MSGDATA:
                            yield inner.get_time('time'), inner.get_uint32('conn'), data
        except _FAULTS as error:
            raise DamageError(str(error)) from None

    def _read_index(self, file: BinaryIO) -> bool:
        """Read the index, and return whether it describes every connection and chunk."""
        with suppress(*_FAULTS, StopIteration):
            _, top, _ = next(self._records(file, len(MAGIC), self._end))
            if top.get('encryptor'):
                raise InputError(
                    f'{self.path} is encrypted. Run `rosbag decrypt` on it.', 'recording.format'
                )
            start, chunks = top.get_uint64('index_pos'), 0
            for _, header, content in self._records(file, start or self._end, self._end):
                if _kind(header) == RecordType.CONNECTION:
                    self._describe(header, content)
                elif _kind(header) == RecordType.CHUNK_INFO:
                    counts = dict(struct.iter_unpack('<II', content))
                    position = header.get_uint64('chunk_pos')
                    self.add_chunk(position, header.get_time('start_time'), counts)
                    self.counts.update(counts)
                    chunks += 1
            return start > 0 and chunks == top.get_uint32('chunk_count')
        return False

    def _scan(self, file: BinaryIO) -> None:
        with suppress(*_FAULTS):
            for position, header, content in self._records(file, len(MAGIC), self._end):
                try:
                    for inner, data in self._chunk(header, content, file.tell()):
                        if _kind(inner) == RecordType.CONNECTION:
                            self._describe(inner, data)
                        elif _kind(inner) == RecordType.MSGDATA:
                            arrival_ns, channel = inner.get_time('time'), inner.get_uint32('conn')
                            self.add_message(position, arrival_ns, channel, len(data))
                except _FAULTS:
                    self.on_damage(position)

    def _describe(self, header: Header, content: bytes) -> None:
        details = Header.read(BytesIO(struct.pack('<I', len(content)) + content))
        self.channels[header.get_uint32('conn')] = Channel(
            header.get_string('topic'),
            details.get_string('type'),
            'ros1',
            details.get('message_definition', b'').decode(errors='replace'),
        )

    def _records(
        self, file: BinaryIO, position: int, end: int, last: int = 2**64
    ) -> Iterator[tuple[int, Header, bytes]]:
        """(position, header, content) of the records up to `end`. Only a chunk may be partial."""
        while position < end and position <= last:
            file.seek(position)
            if int.from_bytes(file.read(4), 'little') > _MAX_HEADER_BYTES:
                raise DamageError('a header is too long')
            file.seek(position)
            header = Header.read(file)
            (length,) = struct.unpack('<I', file.read(4))
            remaining = end - file.tell()
            if _kind(header) == RecordType.CHUNK:
                # The recorder fills in a chunk's lengths when it closes the chunk.
                is_open = self.cut_short and not length
                length = remaining if is_open else min(length, remaining)
                self.check_size(header.get_uint32('size'))
            if not 0 <= length <= remaining:
                raise DamageError('a record is incomplete')
            self.check_size(length)
            following = file.tell() + length
            yield position, header, file.read(length)
            position = following

    def _chunk(self, header: Header, content: bytes, end: int) -> Iterator[tuple[Header, bytes]]:
        """(header, content) of the records in a chunk that ends at `end`; none in other records."""
        if _kind(header) != RecordType.CHUNK:
            return
        is_last = self.cut_short and end >= self._end
        try:
            records = decompress(content, header.get_string('compression'))
            if not is_last and len(records) != header.get_uint32('size'):
                raise DamageError('a chunk has the wrong size')
            for _, inner, data in self._records(BytesIO(records), 0, len(records)):
                yield inner, data
        except _FAULTS:
            if not is_last:
                raise


def _kind(header: Header) -> int:
    return header.get_uint8('op')
