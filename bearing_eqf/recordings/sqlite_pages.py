"""Messages from the pages of a SQLite bag that was cut short.

SQLite reaches rows through a tree whose inner pages may lie beyond the cut, and then finds none of
the rows before it. The leaves are whole, so they are read in turn: https://sqlite.org/fileformat.html
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bearing_eqf.recordings.source import MAX_MESSAGE_BYTES
from bearing_eqf.recordings.storage import Record, written_size

_TABLE_LEAF = b'\x0d'
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type


class Pages:
    """A database file as numbered pages, counted from 1."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open('rb') as file:
            head = file.read(32).ljust(32, b'\0')
            self._written = written_size(file)
        size, reserved, stated_count = struct.unpack('>16xH2xB7xI', head)
        self._size = 65536 if size == 1 else max(size, 512)
        self._usable = self._size - reserved
        self.count = -(-self._written // self._size)
        self.is_whole = path.stat().st_size >= stated_count * self._size

    def messages(self, first: int, last: int) -> Iterator[tuple[int, Record]]:
        """(page number, message) for each whole row of the table of messages in these pages."""
        with self._path.open('rb') as file:
            for number in range(first, last + 1):
                page = self._page(file, number)
                if not page.startswith(_TABLE_LEAF):
                    continue
                for cell in range(min(int.from_bytes(page[3:5], 'big'), self._size // 8)):
                    offset = int.from_bytes(page[8 + 2 * cell : 10 + 2 * cell], 'big')
                    try:
                        yield number, _message(self._payload(file, page, offset))
                    except LookupError:  # cut short, or a row of another table
                        continue

    def _page(self, file: BinaryIO, number: int) -> bytes:
        start = file.seek((number - 1) * self._size)
        return file.read(max(min(self._usable, self._written - start), 0))

    def _payload(self, file: BinaryIO, page: bytes, offset: int) -> bytes:
        size, offset = _varint(page, offset)
        _, offset = _varint(page, offset)
        # A long row keeps its start in the leaf, and the rest in a chain of overflow pages.
        local, most = size, self._usable - 35
        if size > most:
            least = (self._usable - 12) * 32 // 255 - 23
            local = least + (size - least) % (self._usable - 4)
            local = local if local <= most else least
        if size > min(self._written, MAX_MESSAGE_BYTES):
            raise LookupError
        payload = bytearray(page[offset : offset + local])
        link = page[offset + local : offset + local + 4]
        while len(payload) < size:
            number = int.from_bytes(link, 'big')
            overflow = self._page(file, number) if number and len(link) == 4 else b''
            if len(overflow) < min(self._usable, 4 + size - len(payload)):
                raise LookupError
            link = overflow[:4]
            payload += overflow[4 : 4 + size - len(payload)]
        return bytes(payload)


def _message(payload: bytes) -> Record:
    """A row (id, topic_id, timestamp, data), whose id is stored as NULL."""
    start, offset = _varint(payload, 0)
    kinds = []
    for _ in range(4):
        kind, offset = _varint(payload, offset)
        kinds.append(kind)
    numbers = []
    position = start
    for kind in kinds[1:3]:
        raw = payload[position : position + _INTEGER_BYTES[kind]]
        numbers.append(int.from_bytes(raw, 'big') + (kind == 9))
        position += len(raw)
    if offset != start or kinds[0] or kinds[3] != 12 + 2 * (len(payload) - position):
        raise LookupError
    return numbers[1], numbers[0], payload[position:]


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """The value and the offset after it."""
    value = 0
    for position in range(offset, offset + 8):
        value = value << 7 | data[position] & 0x7F
        if data[position] < 0x80:
            return value, position + 1
    return value << 8 | data[offset + 8], offset + 9
