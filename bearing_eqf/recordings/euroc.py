"""Folders in the layout of the EuRoC and TUM-VI data sets."""

import heapq
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from bearing_eqf.formats.topic_types import COMPRESSED_IMAGE
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.gyro_csv import GyroCsv
from bearing_eqf.recordings.messages import compressed_image_message
from bearing_eqf.recordings.source import CAMERA_FRAME, MAX_MESSAGE_BYTES, Item, Topic, file_size
from bearing_eqf.recordings.table import Table, time_ns


def sensor_folder(path: Path) -> Path | None:
    """The folder that holds cam0 and imu0, if `path` is that folder or the one above it."""
    for folder in (path / 'mav0', path):
        if (folder / 'cam0').is_dir() or (folder / 'imu0').is_dir():
            return folder
    return None


class EurocFolder:
    """A data set's folder. Each camN and imuN is a topic, named as in the data sets' own bags."""

    has_arrival_times = False

    def __init__(self, folder: Path, health: Health) -> None:
        self._folder = folder
        self._gyros: list[GyroCsv] = []
        self._cameras: list[_Camera] = []
        for sensor in sorted(folder.iterdir()):
            if re.fullmatch(r'imu\d+', sensor.name) and (sensor / 'data.csv').exists():
                self._gyros.append(GyroCsv(sensor / 'data.csv', f'/{sensor.name}', health))
            elif re.fullmatch(r'cam\d+', sensor.name) and sensor.is_dir():
                self._cameras.append(_Camera(sensor, health))
        self._sensors: list[GyroCsv | _Camera] = [*self._gyros, *self._cameras]
        self.topics = [sensor.topic for sensor in self._sensors]
        if not any(topic.count for topic in self.topics):
            raise InputError(
                f'{folder} has neither imu0/data.csv nor images in cam0/data. '
                'Unpack the whole data set.',
                'recording.format',
            )

    def default_choices(self) -> dict[str, str]:
        """Return the default topic of each role, which makes cam0 the camera."""
        main = [t.name for t in self.topics if t.count and t.name.startswith('/cam0/')]
        return {'image': main[0]} if main else {}

    def calibration_file(self, camera_name: str) -> Path | None:
        """Find a camera's calibration. EuRoC has a file for each camera, and TUM-VI one for all."""
        own = self._folder / camera_name / 'sensor.yaml'
        shared = self._folder.resolve().parent / 'dso' / 'camchain.yaml'
        return next((path for path in (own, shared) if path.is_file()), None)

    def read(self, topics: Collection[Topic]) -> Iterator[Item]:
        streams = [sensor.read() for sensor in self._sensors if sensor.topic in topics]
        return heapq.merge(*streams, key=lambda item: item[0])


class _Camera:
    """The files in `data`, listed by data.csv or else named by their stamps."""

    def __init__(self, folder: Path, health: Health) -> None:
        self._images = folder / 'data'
        self._health = health
        listing = folder / 'data.csv'
        self._table = Table(listing, numbers=1) if listing.exists() else None
        if self._table and not self._table.count and self._named_by_stamp():
            self._table = None
            health.report(
                'recording.listing',
                f'{listing} has no row of a time in nanoseconds and a file name, so the images '
                'take their times from their names. Correct or remove it.',
            )
        count = self._table.count if self._table else len(self._named_by_stamp())
        if self._table and not (count and self._images.is_dir() and any(self._images.iterdir())):
            health.report(
                'recording.no_images',
                f'{listing} lists no image that is in {self._images}, so this camera is left out. '
                'Unpack the whole data set.',
            )
            count = 0
        self.topic = Topic(f'/{folder.name}/image_raw', COMPRESSED_IMAGE, count)

    def read(self) -> Iterator[Item]:
        rows = self._table.read(_parse, self._health) if self._table else self._named_by_stamp()
        for row_ns, name in rows:
            path = self._images / name
            try:
                file_size(path, MAX_MESSAGE_BYTES)
                content = path.read_bytes()
            except (OSError, InputError) as error:
                self._health.report(
                    'recording.missing_image',
                    str(error)
                    if isinstance(error, InputError)
                    else f'The image {path} is skipped: {error.strerror}. Unpack it again.',
                )
                continue
            stamp_ns = max(row_ns, 1)  # a stamp of 0 means "not set" in ROS
            codec = path.suffix[1:].lower().replace('jpg', 'jpeg')
            message = compressed_image_message(stamp_ns, content, codec, CAMERA_FRAME)
            yield stamp_ns, self.topic, message

    def _named_by_stamp(self) -> list[tuple[int, str]]:
        paths = self._images.glob('*.*')
        return sorted((int(p.stem), p.name) for p in paths if re.fullmatch(r'\d{10,19}', p.stem))


def _parse(cells: list[str]) -> tuple[int, str]:
    if len(cells) < 2:
        raise ValueError('it names no image file')
    if not cells[0].isdigit():
        raise ValueError(f'the time {cells[0][:40]!r} is not a whole number of nanoseconds')
    return time_ns(cells[0], 1), re.split(r'[/\\]', cells[1])[-1]
