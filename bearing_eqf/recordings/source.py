"""What every kind of recording offers, and the limits they share."""

import stat
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from bearing_eqf.health import InputError

MAX_FILE_BYTES = 2**40
MAX_MESSAGE_BYTES = 2**30

# The frames of recordings that name none.
CAMERA_FRAME = 'camera_optical_frame'
IMU_FRAME = 'imu_link'


class Topic(NamedTuple):
    """A stream of messages. `count` is an estimate for videos and for CSV files with bad rows."""

    name: str
    type: str
    count: int  # type: ignore[assignment]  # hides tuple.count


Item = tuple[int, Topic, Any]


class Source(Protocol):
    """A bag, a data set's folder or a video."""

    topics: list[Topic]
    has_arrival_times: bool

    def read(self, topics: Collection[Topic]) -> Iterator[Item]:
        """(arrival_ns, topic, message) in order of arrival, from the start."""
        ...


def file_size(path: Path, limit: int = MAX_FILE_BYTES) -> int:
    """The size of an ordinary file within the limit. Raises InputError or OSError."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f'{path} is not an ordinary file. Name a file on a disk.', 'recording.unreadable'
        )
    if status.st_size > limit:
        raise InputError(
            f'{path} is larger than the limit of {limit / 2**30:g} GiB for this kind of file. '
            'Check that it is the right file, or split it.',
            'recording.too_large',
        )
    return status.st_size


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    file_size(path)
    with path.open('rb') as file:
        return file.read(512)


def unreadable(path: Path, error: OSError) -> InputError:
    """Turn an error of the operating system into an InputError with a remedy."""
    return InputError(
        f'Cannot read {error.filename or path}: {error.strerror or error}. '
        'Check the path, its permissions and the disk.',
        'recording.unreadable',
    )
