"""An open recording: its topics, the role each plays, and its messages."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from bearing_eqf.formats.topic_types import IMU
from bearing_eqf.health import Health, InputError, counted
from bearing_eqf.recordings import roles as rules
from bearing_eqf.recordings.source import Item, Source, Topic, unreadable


class Entry(NamedTuple):
    """A message, and when the recorder received it."""

    arrival_ns: int
    role: str
    message: Any


class Recording:
    """A context manager, made by `open_recording`.

    `calibration_file` is the calibration that a data set brings, and `camera_name` is the chosen
    camera's name in it. Folders and videos have no arrival times, so their messages arrive at their
    stamps. `gyro_offset_ns` is subtracted from the gyro's, to put them on the camera's clock.
    """

    def __init__(
        self,
        path: Path,
        source: Source,
        health: Health,
        choices: Mapping[str, str],
        resources: ExitStack,
    ) -> None:
        self.path = path
        self.topics = source.topics
        self.calibration_file: Path | None = None
        self.camera_name = ''
        self.gyro_offset_ns = 0
        self.has_arrival_times = source.has_arrival_times
        self._source = source
        self._health = health
        self._candidates: dict[str, list[Topic]] = {}
        self._chosen: dict[str, Topic | None] = {
            role: self._named(role, name) for role, name in choices.items()
        }
        self._resources = resources.pop_all()

    def __enter__(self) -> 'Recording':
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def candidates(self, role: str) -> list[str]:
        """The names of the topics that fit a role."""
        return [topic.name for topic in self._fitting(role)]

    def select(self, roles: Iterable[str]) -> dict[str, str]:
        """The topic of each of these roles that has one. Raises InputError if several fit."""
        return {role: topic.name for role, topic in self._select(roles).items()}

    def count(self, roles: Iterable[str]) -> int:
        """How many entries to expect."""
        return sum(topic.count for topic in self._select(roles).values())

    def entries(self, roles: Iterable[str]) -> Iterator[Entry]:
        """The messages of these roles in order of arrival. Each call starts from the beginning."""
        played: dict[Topic, list[str]] = {}
        for role, topic in self._select(roles).items():
            played.setdefault(topic, []).append(role)
        return self._stream(played)

    def _stream(self, played: Mapping[Topic, list[str]]) -> Iterator[Entry]:
        try:
            for arrival_ns, topic, message in self._read(list(played)):
                for role in played[topic]:
                    yield Entry(arrival_ns, role, message)
        except OSError as error:
            raise unreadable(self.path, error) from None

    def _read(self, topics: list[Topic]) -> Iterator[Item]:
        offset_ns = self.gyro_offset_ns
        if self.has_arrival_times or not offset_ns:
            return self._source.read(topics)
        gyro = self._source.read([topic for topic in topics if topic.type == IMU])
        return heapq.merge(
            ((time_ns - offset_ns, topic, message) for time_ns, topic, message in gyro),
            self._source.read([topic for topic in topics if topic.type != IMU]),
            key=lambda item: item[0],
        )

    def _select(self, roles: Iterable[str]) -> dict[str, Topic]:
        return {role: topic for role in roles if (topic := self._choice(role))}

    def _choice(self, role: str) -> Topic | None:
        if role not in self._chosen:
            fitting = self._fitting(role)
            if role == 'camera_info':
                fitting = self._of_chosen_camera(fitting)
            self._chosen[role] = self._only(role, fitting) if fitting else None
        return self._chosen[role]

    def _fitting(self, role: str) -> list[Topic]:
        if role not in self._candidates:
            self._candidates[role] = rules.candidates(role, self.topics, self._first_message)
        return self._candidates[role]

    def _first_message(self, topic: Topic) -> Any:
        return next((entry.message for entry in self._stream({topic: ['']})), None)

    def _of_chosen_camera(self, infos: list[Topic]) -> list[Topic]:
        try:
            image = self._choice('image') if infos else None
        except InputError:  # reported to those who ask for images
            return infos
        if image is None:
            return infos
        if own := rules.siblings(image, infos):
            return own
        others = [topic for topic in self.topics if topic.type in rules.TYPES['image']]
        if len(infos) == 1 and any(rules.siblings(other, infos) for other in others):
            self._health.report(
                'recording.camera_info',
                f'{infos[0].name} is used for {image.name}, but stands beside another image topic. '
                'If that is another camera, set camera.calibration_file.',
            )
        return infos

    def _only(self, role: str, fitting: list[Topic]) -> Topic:
        if len(fitting) == 1:
            return fitting[0]
        several = f'Several topics fit the role {role}: {_listing(fitting)}.'
        exact = [topic for topic in fitting if rules.has_interface_name(role, topic)]
        if len(exact) != 1:
            raise InputError(
                f'{several} Choose one with --topic {role}=NAME.', 'recording.ambiguous'
            )
        self._health.report(
            f'recording.choice.{role}',
            f'{several} {exact[0].name} is used, as it would be live. '
            f'Choose another with --topic {role}=NAME.',
        )
        return exact[0]

    def _named(self, role: str, name: str) -> Topic:
        if role not in rules.TYPES:
            raise InputError(
                f'{role!r} is not a role. Pass --topic ROLE=NAME with one of: '
                f'{", ".join(rules.TYPES)}.',
                'recording.topic',
            )
        name = '/' + name.strip('/')
        usable = [topic for topic in self.topics if topic.count and topic.type in rules.TYPES[role]]
        for topic in usable:
            if topic.name == name:
                return topic
        fault = 'is not in the recording'
        for topic in self.topics:
            if topic.name == name:
                fault = f'has the type {topic.type}' if topic.count else 'has no messages'
        remedy = (
            f'Pass --topic {role}=NAME with one of: {_listing(usable)}.'
            if usable
            else f'Record a topic of the type {" or ".join(rules.TYPES[role])}.'
        )
        raise InputError(f'The {role} topic {name} {fault}. {remedy}', 'recording.topic')


def _listing(topics: list[Topic]) -> str:
    return ', '.join(f'{topic.name} ({counted(topic.count, "message")})' for topic in topics)
