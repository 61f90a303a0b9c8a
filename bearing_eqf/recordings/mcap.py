"""Reads MCAP files through their summary or, if that is missing, by scanning from the start."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from bearing_eqf.health import Health
from bearing_eqf.recordings.storage import (
    Channel,
    DamageError,
    Record,
    Storage,
    decompress,
    written_size,
)

MAGIC = b'\x89MCAP0\r\n'
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 3, 4, 5, 6, 8, 11
_PREFIX = struct.Struct('<BQ')  # opcode, length
_MESSAGE_HEAD = struct.Struct('<H4xQ8x')  # channel, log time
_FOOTER = struct.Struct('<9xQ12x8s')  # start of the summary, magic


class _Fields:
    """The fields of one record, read in turn."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._offset = 0

    def numbers(self, layout: str) -> tuple[int, ...]:
        try:
            values = struct.unpack_from('<' + layout, self._content, self._offset)
        except struct.error:
            raise DamageError('a record is too short') from None
        self._offset += struct.calcsize('<' + layout)
        return values

    def block(self, length_layout: str = 'I') -> bytes:
        (length,) = self.numbers(length_layout)
        self._offset += length
        return self._content[self._offset - length : self._offset]

    def text(self) -> str:
        return self.block().decode(errors='replace')

    def by_channel(self) -> dict[int, int]:
        pairs = self.block()
        return dict(struct.iter_unpack('<HQ', pairs[: len(pairs) // 10 * 10]))


class McapStorage(Storage):
    """An MCAP file. Positions are the byte offsets of chunks, or of messages outside chunks."""

    def __init__(self, path: Path, health: Health) -> None:
        super().__init__(path, health)
        self._schemas: dict[int, tuple[str, str]] = {}
        with path.open('rb') as file:
            self._end = written_size(file)
            file.seek(max(self._end - _FOOTER.size, 0))
            summary, magic = _FOOTER.unpack(file.read(_FOOTER.size).rjust(_FOOTER.size))
            self.cut_short = magic != MAGIC or self._end < _FOOTER.size
            if not self.cut_short:
                self._end -= len(MAGIC)
            if self.cut_short or not self._read_summary(file, summary):
                self.clear_index()
                self._scan(file)

    def load(self, first: int, last: int) -> Iterator[Record]:
        with self.path.open('rb') as file:
            for position, opcode, content in self._records(file, first, self._end, last):
                if opcode == _MESSAGE:
                    yield _message(content)
                elif opcode == _CHUNK:
                    for inner, record in self._chunk(position, content):
                        if inner == _MESSAGE:
                            yield _message(record)

    def _read_summary(self, file: BinaryIO, start: int) -> bool:
        """Read the summary, and return whether it describes every channel and chunk."""
        chunks, stated_chunks, stated_messages = 0, -1, -1
        with suppress(DamageError):
            for _, opcode, content in self._records(file, start or self._end, self._end):
                fields = _Fields(content)
                if opcode == _CHUNK_INDEX:
                    start_ns, _, position, _ = fields.numbers('4Q')
                    self.add_chunk(position, start_ns, fields.by_channel())
                    fields.numbers('Q')
                    fields.text()
                    self.check_size(max(fields.numbers('2Q')))
                    chunks += 1
                elif opcode == _STATISTICS:
                    stated_messages, stated_chunks = fields.numbers('Q14xI16x')
                    self.counts.update(fields.by_channel())
                else:
                    self._describe(opcode, content)
        return (
            0 < chunks == stated_chunks
            and self.counts.total() == stated_messages
            and all(channel in self.channels for channel in +self.counts)
            and bool(self._schemas)
        )

    def _scan(self, file: BinaryIO) -> None:
        try:
            for position, opcode, content in self._records(file, len(MAGIC), self._end):
                if opcode != _CHUNK:
                    self._index_record(position, opcode, content)
                    continue
                try:
                    for inner, record in self._chunk(position, content):
                        self._index_record(position, inner, record)
                except DamageError:
                    self.on_damage(position)
        except DamageError:
            self.cut_short = True

    def _index_record(self, position: int, opcode: int, content: bytes) -> None:
        if opcode == _MESSAGE:
            arrival_ns, channel, data = _message(content)
            self.add_message(position, arrival_ns, channel, len(data))
        else:
            self._describe(opcode, content)

    def _describe(self, opcode: int, content: bytes) -> None:
        fields = _Fields(content)
        if opcode == _SCHEMA:
            (schema,), name, _ = fields.numbers('H'), fields.text(), fields.text()
            self._schemas[schema] = name, fields.text()
        elif opcode == _CHANNEL:
            channel, schema = fields.numbers('2H')
            name, definition = self._schemas.get(schema, ('', ''))
            self.channels[channel] = Channel(fields.text(), name, fields.text(), definition)

    def _records(
        self, file: BinaryIO, position: int, end: int, last: int = 2**64
    ) -> Iterator[tuple[int, int, bytes]]:
        """(position, opcode, content) of the records up to `end`. Only a chunk may be partial."""
        while position <= min(last, end - _PREFIX.size):
            file.seek(position)
            opcode, length = _PREFIX.unpack(file.read(_PREFIX.size).ljust(_PREFIX.size, b'\0'))
            available = min(length, end - position - _PREFIX.size)
            if not opcode or (available < length and opcode != _CHUNK):
                raise DamageError('a record is incomplete')
            if opcode in (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS):
                self.check_size(available)
                yield position, opcode, file.read(available)
            position += _PREFIX.size + length

    def _chunk(self, position: int, content: bytes) -> Iterator[tuple[int, bytes]]:
        """(opcode, content) of the records in a chunk."""
        is_last = self.cut_short and position + _PREFIX.size + len(content) >= self._end
        try:
            fields = _Fields(content)
            size, checksum = fields.numbers('16xQI')
            compression = fields.text()
            records = decompress(fields.block('Q'), compression)
            if not is_last and (len(records) != size or checksum not in (0, zlib.crc32(records))):
                raise DamageError('a chunk fails its checksum')
            for _, opcode, record in self._records(BytesIO(records), 0, len(records)):
                yield opcode, record
        except DamageError:
            if not is_last:
                raise


def _message(content: bytes) -> Record:
    if len(content) < _MESSAGE_HEAD.size:
        raise DamageError('a message is too short')
    channel, arrival_ns = _MESSAGE_HEAD.unpack_from(content)
    return arrival_ns, channel, content[_MESSAGE_HEAD.size :]
