"""One file of a bag, as blocks of messages that are read one at a time.

rosbags decodes the messages. Its file readers are not used, because they refuse a file that was
cut short, ignore SQLite's write-ahead log, and hold an object for every message of a ROS 1 bag.
"""

import bz2
import heapq
import sys
from abc import ABC, abstractmethod
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame
import numpy as np

from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.source import MAX_MESSAGE_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    'zstd': zstd.ZstdDecompressor,
    'lz4': lz4.frame.LZ4FrameDecompressor,
    'bz2': bz2.BZ2Decompressor,
}
_BLOCK_BYTES = 2**18
_MAX_PENDING_BYTES = 2**28

Record = tuple[int, int, bytes]  # arrival_ns, channel id, serialised message


class DamageError(Exception):
    """A part of a file cannot be parsed."""


class Channel(NamedTuple):
    """A topic within one file. `encoding` is 'cdr' or 'ros1'; `definition` may be empty."""

    topic: str
    type: str
    encoding: str
    definition: str


class Storage(ABC):
    """One file of a bag.

    A subclass indexes its channels and blocks, and loads blocks on request.
    """

    def __init__(self, path: Path, health: Health) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.cut_short = False
        self._health = health
        self._damaged: set[int] = set()
        # Four numbers for each block: earliest arrival, first and last position, channel mask.
        self._blocks = array('Q')
        self._room = 0

    @abstractmethod
    def load(self, first: int, last: int) -> Iterator[Record]:
        """The messages from one position to another, both included. Raises DamageError."""

    def close(self) -> None:  # noqa: B027
        """Release what stays open between loads."""

    def add_chunk(self, position: int, start_ns: int, channels: Iterable[int]) -> None:
        """Index a block that the file stores as one piece. With no `channels`, it may hold any."""
        self._blocks.extend((start_ns, position, position, _mask(channels) or 2**64 - 1))
        self._room = 0

    def add_message(self, position: int, arrival_ns: int, channel: int, size: int) -> None:
        """Count a message, and list it in a block with its neighbours."""
        self.check_size(size)
        blocks = self._blocks
        if self._room <= 0 and not (blocks and blocks[-2] == position):
            blocks.extend((arrival_ns, position, position, 0))
            self._room = _BLOCK_BYTES
        blocks[-4] = min(blocks[-4], arrival_ns)
        blocks[-2] = position
        blocks[-1] |= 1 << channel % 64
        self._room -= size + 64
        self.counts[channel] += 1

    def clear_index(self) -> None:
        """Discard the index, after it has proved incomplete."""
        self.counts.clear()
        del self._blocks[:]
        self._room = 0

    def check_size(self, size: int) -> None:
        """Refuse a message or chunk before it is loaded."""
        if size > MAX_MESSAGE_BYTES:
            raise InputError(
                f'{self.path} holds a message or chunk of {size:,} bytes, past the limit of '
                f'{MAX_MESSAGE_BYTES / 2**30:g} GiB. Record without that topic, or with smaller '
                'chunks.',
                'recording.too_large',
            )

    def on_damage(self, position: int) -> None:
        """Report a block that cannot be read, once however often it is tried."""
        if position not in self._damaged:
            self._damaged.add(position)
            self._room = 0  # no block may span it
            self._health.report(
                'recording.damaged',
                f'A part of {self.path.name} is damaged, and its messages are skipped. '
                'Copy the bag from the recorder again.',
            )

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        """These channels' messages by time of arrival, and in the file's order on a tie.

        Blocks overlap in time when a script wrote the bag topic by topic. A message therefore
        waits until no block that is still to be loaded starts before it.
        """
        blocks = np.frombuffer(self._blocks, np.uint64).reshape(-1, 4)
        wanted = np.flatnonzero(blocks[:, 3] & np.uint64(_mask(channels)))
        pending: list[tuple[int, int, int, int, bytes]] = []
        pending_bytes = 0
        order = wanted[np.argsort(blocks[wanted, 0], kind='stable')]
        for start_ns, first, last, _ in (blocks[index].tolist() for index in order):
            while pending and (
                pending[0][:2] < (start_ns, first) or pending_bytes > _MAX_PENDING_BYTES
            ):
                arrival_ns, _, _, channel, data = heapq.heappop(pending)
                pending_bytes -= len(data)
                yield arrival_ns, channel, data
            try:
                for number, (arrival_ns, channel, data) in enumerate(self.load(first, last)):
                    if channel in channels:
                        heapq.heappush(pending, (arrival_ns, first, number, channel, data))
                        pending_bytes += len(data)
            except DamageError:
                self.on_damage(first)
        for arrival_ns, _, _, channel, data in sorted(pending):
            yield arrival_ns, channel, data


def _mask(channels: Iterable[int]) -> int:
    return sum({1 << channel % 64 for channel in channels})


def decompress(data: bytes, compression: str) -> bytes:
    """Decompress as much as possible of data that may be truncated. Raises DamageError."""
    if compression in ('', 'none'):
        return data
    if compression not in _DECOMPRESSORS:
        raise DamageError(f'the compression {compression[:20]!r} is unknown')
    decompressor = _DECOMPRESSORS[compression]()
    pieces: list[bytes] = []
    size = 0
    try:
        # In pieces, because lz4 allocates all that it is allowed to return.
        while not decompressor.eof and (piece := decompressor.decompress(data, 2**22)):
            pieces.append(piece)
            size += len(piece)
            data = b''
            if size > MAX_MESSAGE_BYTES:
                raise DamageError('it expands past the limit for one message')
    except (zstd.ZstdError, RuntimeError, OSError) as error:
        raise DamageError(str(error)) from None
    return b''.join(pieces)


def written_size(file: BinaryIO) -> int:
    """A file's size without the zeros that a power loss leaves in blocks it never wrote."""
    size = end = file.seek(0, 2)
    while end > max(size - 2**28, 0):
        start = file.seek(max(end - 2**16, 0))
        kept = len(file.read(end - start).rstrip(b'\0'))
        end = start + kept
        if kept:
            break
    return end if size - end >= 512 else size
