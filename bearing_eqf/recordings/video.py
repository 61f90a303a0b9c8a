"""A video file, with an optional gyro log."""

import heapq
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2

from bearing_eqf.formats.compressed import check_size
from bearing_eqf.formats.topic_types import IMAGE
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.gyro_csv import GyroCsv
from bearing_eqf.recordings.messages import image_message
from bearing_eqf.recordings.source import CAMERA_FRAME, Item, Topic

# MP4 and MOV, AVI, Matroska and WebM, MPEG-TS, MPEG-PS, FLV, Ogg, ASF, Y4M. FFmpeg itself would
# also open text files, and playlists that name other files and hosts.
_CONTAINER = re.compile(
    rb'....(ftyp|moov|mdat|wide|free)|RIFF....AVI|\x1a\x45\xdf\xa3|(....)?G.{187}(....)?G.{187}'
    rb'(....)?G|\0\0\x01\xba|FLV\x01|OggS|\x30\x26\xb2\x75|YUV4MPEG2',
    re.DOTALL,
)
FIRST_FRAME_NS = 1_000_000_000
# A gyro log that starts before this time is on the video's timeline.
_OWN_CLOCK_NS = 10_000_000_000


def is_video(head: bytes) -> bool:
    """Whether a file starts like a container that gives each frame a time."""
    return bool(_CONTAINER.match(head))


class Video:
    """A video as a recording, with the topics /image and, if there is a gyro log, /imu."""

    has_arrival_times = False

    def __init__(self, path: Path, gyro_csv: Path | None, health: Health) -> None:
        self._path = path
        self._health = health
        with self._capture() as capture:
            width, height = (
                int(capture.get(side))
                for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
            )
            if width > 0 and height > 0:
                check_size(width, height)
            if not capture.grab():
                raise InputError(
                    f'No frame of {path} can be decoded: it is cut short, or OpenCV lacks its '
                    'codec. Convert it with `ffmpeg -i INPUT -c:v mjpeg -q:v 2 OUTPUT.mkv`.',
                    'recording.format',
                )
            count = capture.get(cv2.CAP_PROP_FRAME_COUNT)
            if capture.get(cv2.CAP_PROP_ORIENTATION_META) % 360:
                health.report(
                    'recording.rotation_tag',
                    f'{path.name} has a rotation tag, which is ignored: its frames are read as '
                    f'they are stored, {width}x{height}. The calibration must be of those. If it '
                    'is of the upright picture, apply the tag with `ffmpeg -i INPUT OUTPUT.mkv`.',
                )
        self._images = Topic('/image', IMAGE, int(count) if 1 <= count < 2**31 else 1)
        self._gyro = GyroCsv(gyro_csv, '/imu', health) if gyro_csv else None
        self.topics = [self._images, *([self._gyro.topic] if self._gyro else [])]

        self._start_ns = self._gyro_offset_ns = FIRST_FRAME_NS
        if self._gyro and self._gyro.start_ns >= _OWN_CLOCK_NS:
            self._start_ns, self._gyro_offset_ns = self._gyro.start_ns, 0
            health.report(
                'recording.gyro_clock',
                f'{gyro_csv} starts at {self._start_ns / 1e9:.3f} s on a clock of its own, so its '
                'first row is taken as the time of the first frame. If they did not start '
                'together, set imu.time_offset to the time by which the video started later.',
            )

    def read(self, topics: Collection[Topic]) -> Iterator[Item]:
        streams = []
        if self._gyro and self._gyro.topic in topics:
            streams.append(self._gyro.read(self._gyro_offset_ns))
        if self._images in topics:
            streams.append(self._frames())
        return heapq.merge(*streams, key=lambda item: item[0])

    def _frames(self) -> Iterator[Item]:
        with self._capture() as capture:
            rate = capture.get(cv2.CAP_PROP_FPS)
            period_ns = round(1e9 / (rate if 0 < rate < 1e6 else 30))
            count, origin_ns, stamp_ns = 0, 0, 0
            while (pixels := capture.read()[1]) is not None:
                shown_ns = 1000 * round(1000 * capture.get(cv2.CAP_PROP_POS_MSEC))
                if not count:
                    origin_ns = self._start_ns - shown_ns
                # OpenCV 4.5 has no time for the last frames that it drains from the decoder.
                is_later = origin_ns + shown_ns > stamp_ns
                stamp_ns = origin_ns + shown_ns if is_later else stamp_ns + period_ns
                count += 1
                yield stamp_ns, self._images, image_message(stamp_ns, pixels, CAMERA_FRAME)
        # Some containers only estimate their count, from the duration and a nominal rate.
        reached = max(count, (stamp_ns - self._start_ns) / period_ns + 1)
        if reached < 0.95 * self._images.count - 2:
            self._health.report(
                'recording.cut_short',
                f'{self._path.name} ends after {count} of its {self._images.count} frames, and is '
                'read up to there. Copy it from the camera again.',
            )

    @contextmanager
    def _capture(self) -> Iterator[Any]:
        os.environ.setdefault('OPENCV_FFMPEG_LOGLEVEL', '-8')  # quiet: faults go through health
        capture = cv2.VideoCapture(str(self._path.absolute()), cv2.CAP_FFMPEG)
        try:
            # The default and the sign of this rotation vary by version.
            capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
            yield capture
        finally:
            capture.release()
