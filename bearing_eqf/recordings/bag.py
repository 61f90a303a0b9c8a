"""ROS 1 and ROS 2 bags, of one file or several, as decoded messages."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bearing_eqf.formats import cdr
from bearing_eqf.formats.topic_types import PX4_GYRO
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.bag_files import open_storage
from bearing_eqf.recordings.messages import TYPESTORE, imu_message
from bearing_eqf.recordings.source import Item, Topic
from bearing_eqf.recordings.storage import ZSTD_MAGIC, Channel, Storage, decompress

# The layouts of these packages differ between releases, so a bag's own definition goes first.
_CHANGING = ('vision_msgs/', 'apriltag_msgs/', 'yolo_msgs/', 'isaac_ros_apriltag_interfaces/')


class Bag:
    """A bag, whose files are read one after the other."""

    has_arrival_times = True

    def __init__(self, paths: list[Path], health: Health, resources: ExitStack) -> None:
        self._health = health
        opened = {path: open_storage(path, health, resources) for path in paths}
        self._storages = [storage for storage in opened.values() if storage]
        counts: Counter[tuple[str, str]] = Counter()
        for storage in self._storages:
            for number, channel in storage.channels.items():
                counts[_identity(channel)] += storage.counts[number]
        self.topics = [Topic(*identity, count) for identity, count in sorted(counts.items())]

        cut = [path for path, storage in opened.items() if not storage or storage.cut_short]
        if cut and not counts.total():
            raise InputError(
                f'No message can be read from {cut[0]}: it is cut short before the first one, '
                'damaged, or not a bag. Copy it from the recorder again, with its whole folder.',
                'recording.format',
            )
        if cut:
            health.report(
                'recording.cut_short',
                f'{", ".join(path.name for path in cut)} was cut short or not closed, as after a '
                f'power loss. The bag is read up to the cut ({counts.total()} messages). '
                'Stop the recorder before switching off.',
            )

    def read(self, topics: Collection[Topic]) -> Iterator[Item]:
        wanted = {(topic.name, topic.type): topic for topic in topics}
        for storage in self._storages:
            yield from self._read_part(storage, wanted)

    def _read_part(self, storage: Storage, wanted: dict[tuple[str, str], Topic]) -> Iterator[Item]:
        channels = {
            number: (wanted[_identity(channel)], _decoder(channel))
            for number, channel in storage.channels.items()
            if _identity(channel) in wanted
        }
        for arrival_ns, number, data in storage.records(channels):
            topic, decode = channels[number]
            try:
                message = decode(data)
            except InputError as error:
                skipped = f'A message on {topic.name} is skipped. {error}'
                self._health.report(f'recording.{error.kind}', skipped)
            except Exception as error:  # generated decoders raise whatever the bytes lead them to
                self._health.report(
                    'recording.bad_message',
                    f'A message on {topic.name} is not a valid {topic.type} and is skipped '
                    f'({str(error).rstrip(".")[:120]}). If all are, record it again as MCAP.',
                )
            else:
                yield arrival_ns, topic, message


def _identity(channel: Channel) -> tuple[str, str]:
    """The topic and the type as ROS 2 spells them."""
    package, _, name = channel.type.partition('/')
    kind = f'{package}/msg/{name}' if name and '/' not in name else channel.type
    return '/' + channel.topic.strip('/'), kind


@lru_cache(maxsize=64)
def _decoder(channel: Channel) -> Callable[[bytes], Any]:
    _, kind = _identity(channel)
    if channel.encoding == 'ros1' and kind == PX4_GYRO:
        return lambda data: imu_message(*cdr.read_px4(b'\0\1\0\0' + data))
    if channel.encoding == 'ros1':
        store = _own_types(channel, kind) or get_typestore(Stores.ROS1_NOETIC)
        return partial(store.deserialize_ros1, typename=kind)
    store = (kind.startswith(_CHANGING) and _own_types(channel, kind)) or TYPESTORE

    def decode(data: bytes) -> Any:
        # CDR starts with a zero, so compression by message shows without the metadata.
        plain = decompress(data, 'zstd') if data.startswith(ZSTD_MAGIC) else data
        if kind == PX4_GYRO:  # which has no header, so it is passed on as an Imu
            return imu_message(*cdr.read_px4(plain))
        return store.deserialize_cdr(cdr.as_plain(plain, kind), kind)

    return decode


def _own_types(channel: Channel, kind: str) -> Typestore | None:
    """The types of the definition in the bag, if it has a complete one in .msg syntax."""
    with suppress(TypesysError, KeyError, SyntaxError, RecursionError):
        if channel.definition.strip():
            store = get_typestore(Stores.EMPTY)
            store.register(get_types_from_msg(channel.definition, kind))
            store.get_msgdef(kind)
            return store
    return None
