"""Finds the files of a bag, even if its metadata.yaml is wrong, and opens each one's storage."""

import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from bearing_eqf.formats.documents import Section, parse
from bearing_eqf.formats.text import read_text
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings import mcap, ros1, sqlite
from bearing_eqf.recordings.source import MAX_FILE_BYTES, first_bytes
from bearing_eqf.recordings.storage import ZSTD_MAGIC, Storage, zstd

_STORAGES: dict[bytes, Callable[[Path, Health], Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    sqlite.MAGIC: sqlite.SqliteStorage,
    ros1.MAGIC: ros1.Ros1Storage,
}
MAGICS = (*_STORAGES, ZSTD_MAGIC)

# rosbag2 numbers the parts of a split bag. ROS 1 also puts each part's date before its number.
# From Lyrical on, the number comes first and the date last.
_PARTS = [
    re.compile(
        stem + r'\.(?P<format>mcap|db3|bag)(?:\.active|\.zstd|\.zst)?', re.IGNORECASE | re.DOTALL
    )
    for stem in (
        r'(?P<number>\d+)(?P<bag>(_.*)?)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d',
        r'(?P<bag>.*?)(?:(?:_?\d{4}(?:-\d\d){5})?_(?P<number>\d+))?',
    )
]
_SPARE_DISK_BYTES = 2**28


def bag_files(folder: Path, health: Health) -> list[Path]:
    """The parts of the one bag in a folder, in order; none if it holds no bag."""
    bags: dict[str, dict[int, Path]] = {}
    clash = False
    for path in sorted(folder.iterdir()):
        match = next(filter(None, (part.fullmatch(path.name) for part in _PARTS)), None)
        if match and not path.name.startswith('.') and path.is_file():
            parts = bags.setdefault(f'{match["bag"]}.{match["format"]}', {})
            kept = parts.setdefault(int(match['number'] or -1), path)
            # A compressed part may have its plain copy beside it, which sorts first.
            clash |= not path.name.startswith(kept.name)
    listed = _listed_files(folder)
    found = [list(parts.values()) for parts in bags.values()]
    named = [parts for parts in bags.values() if any(p.name in listed for p in parts.values())]
    if len(named) > 1:  # the names follow no known rule, but the list has their order
        named = [{n: folder / name for n, name in enumerate(listed) if (folder / name).is_file()}]
    chosen = named or list(bags.values())
    if clash or len(chosen) > 1:
        names = ', '.join(paths[0].name for paths in found[:10])
        raise InputError(
            f'{folder} holds several recordings, such as {names}. '
            'Name one file, or move the parts of one bag into a folder of their own.',
            'recording.ambiguous',
        )
    if not chosen:
        return []
    numbers = sorted(chosen[0])
    expected = max(len(listed), numbers[-1] - max(numbers[0], 0) + 1)
    if len(numbers) < expected:
        health.report(
            'recording.missing_file',
            f"Only {len(numbers)} of the bag's {expected} files are in {folder}, so the recording "
            'has a gap. Copy the others there.',
        )
    return [chosen[0][number] for number in numbers]


def _listed_files(folder: Path) -> list[str]:
    """The names in metadata.yaml, which a power loss leaves missing, empty or out of date."""
    path = folder / 'metadata.yaml'
    with suppress(InputError):
        if path.is_file():
            top = parse(read_text(path, 2**22))
            names = Section(top.value('rosbag2_bagfile_information')).value('relative_file_paths')
            if isinstance(names, list):
                return list(
                    dict.fromkeys(Path(name).name for name in names if isinstance(name, str))
                )
    return []


def open_storage(path: Path, health: Health, resources: ExitStack) -> Storage | None:
    """Open a file in the format that its content shows. Return None if it has no header."""
    head, is_whole = first_bytes(path), True
    if head.startswith(ZSTD_MAGIC):
        folder = resources.enter_context(tempfile.TemporaryDirectory(prefix='bearing_eqf_'))
        plain = Path(folder) / path.name
        is_whole = _unpack(path, plain)
        path, head = plain, first_bytes(plain)
    for magic, kind in _STORAGES.items():
        if head.startswith(magic):
            storage = resources.enter_context(closing(kind(path, health)))
            storage.cut_short |= not is_whole
            return storage
    return None


def _unpack(path: Path, plain: Path) -> bool:
    """Decompress as much of a bag as there is, and tell whether that was all of it."""
    room = min(shutil.disk_usage(plain.parent).free - _SPARE_DISK_BYTES, MAX_FILE_BYTES)
    with zstd.open(path) as source, plain.open('wb') as target:
        try:
            while piece := source.read1(2**17):
                if not target.tell() and not piece.startswith(tuple(_STORAGES)):
                    break
                if target.tell() > room:
                    raise InputError(
                        f'{path} does not fit into {plain.parent.parent} when decompressed. '
                        'Set TMPDIR to a folder with more free space.',
                        'recording.too_large',
                    )
                target.write(piece)
        except (EOFError, zstd.ZstdError):
            return False
    return True
