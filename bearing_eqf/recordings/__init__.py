"""Bags, data set folders, videos and gyro logs as one stream of messages; and writing bags."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.bag import Bag
from bearing_eqf.recordings.bag_files import MAGICS, bag_files
from bearing_eqf.recordings.euroc import EurocFolder, sensor_folder
from bearing_eqf.recordings.recording import Entry, Recording
from bearing_eqf.recordings.roles import TYPES
from bearing_eqf.recordings.source import Source, Topic, first_bytes, unreadable
from bearing_eqf.recordings.video import Video, is_video

__all__ = ['ROLES', 'Entry', 'Recording', 'Topic', 'open_recording']

ROLES = tuple(TYPES)


def open_recording(
    path: str | Path,
    health: Health,
    *,
    topics: Mapping[str, str] | None = None,
    gyro_csv: str | Path | None = None,
) -> Recording:
    """Open a recording for use in a `with` statement. Raises InputError.

    `topics` gives the user's choice of topic for some roles. `gyro_csv` goes with a video.
    """
    path = Path(path).expanduser()
    gyro_path = Path(gyro_csv).expanduser() if gyro_csv else None
    choices = dict(topics or {})
    try:
        with ExitStack() as resources:
            source = _source(path, gyro_path, health, resources)
            if isinstance(source, EurocFolder):
                choices = source.default_choices() | choices
            recording = Recording(path, source, health, choices, resources)
        if isinstance(source, EurocFolder):
            recording.camera_name = choices.get('image', 'cam0').strip('/').partition('/')[0]
            recording.calibration_file = source.calibration_file(recording.camera_name)
    except OSError as error:
        raise unreadable(path, error) from None
    return recording


def _source(path: Path, gyro_csv: Path | None, health: Health, resources: ExitStack) -> Source:
    # The message leaves the path out, since it may hold a password.
    if re.match(r'(rtsps?|https?):/|/dev/video', str(path), re.IGNORECASE):
        raise InputError(
            'A stream or a camera is no recording. Give it to `bearing-eqf live`.',
            'recording.missing',
        )
    for given in (path, gyro_csv):
        if given and not given.exists():
            raise InputError(f'{given} does not exist. Check the path.', 'recording.missing')
    if path.name == 'metadata.yaml':
        path = path.parent
    head = b'' if path.is_dir() else first_bytes(path)
    if is_video(head):
        return Video(path, gyro_csv, health)
    if gyro_csv:
        raise InputError(
            f'A gyro log goes with a video, and {path} is not one. Leave the gyro log out.',
            'recording.gyro',
        )
    if head.startswith(MAGICS):
        return Bag([path], health, resources)
    if path.is_dir():
        if folder := sensor_folder(path):
            return EurocFolder(folder, health)
        if files := bag_files(path, health):
            return Bag(files, health, resources)
        if inner := sorted(file.parent for file in path.glob('*/metadata.yaml')):
            raise InputError(
                f'{path} is not a bag, but holds some. Give one, such as {inner[0]}.',
                'recording.format',
            )
        fault = 'holds no .mcap, .db3 or .bag file and no mav0 folder'
    else:
        fault = 'is not a recording in a known format' if head else 'is empty'
    raise InputError(
        f'{path} {fault}. Give a ROS 2 bag (its folder, .mcap or .db3), a ROS 1 .bag, a EuRoC or '
        'TUM-VI folder, or a video in a container such as MP4, MKV or AVI.',
        'recording.format',
    )
