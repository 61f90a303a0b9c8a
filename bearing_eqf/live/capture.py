"""Frames from a source, stamped as near their capture as OpenCV allows."""

import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from bearing_eqf.health import Health, InputError
from bearing_eqf.live.source import Source, refusal

TIMEOUT_MS = 5000  # for which a stream may be silent before it is opened again
RETRY = 1.0  # s
# Frames that FFmpeg reads while it probes a stream are old by the time that it has finished.
_STREAM_OPTIONS = 'rtsp_transport;tcp|fflags;nobuffer|analyzeduration;500000'
_REMEDIES = {
    'camera': 'Close any other program that uses it. Cameras often have a second device that '
    'gives no images, so also try the other numbers.',
    'stream': 'Check the address, the user name and the password, and that the camera is on.',
    'file': 'Give a video in a container such as MP4, MKV or AVI. `bearing-eqf play` takes a bag.',
}


class Captured(NamedTuple):
    stamp_ns: int  # on the wall clock
    bgr: np.ndarray


class Capture:
    """Reads every frame as it comes and keeps only the newest, so that none can queue up."""

    def __init__(self, source: Source, health: Health) -> None:
        """Raises InputError if the source gives no frame."""
        self._source, self._health = source, health
        self._newest: Captured | None = None
        self._has_frame = threading.Condition()
        self._capture = self._open()

    def read(self, stop: threading.Event) -> None:
        """Read until `stop`. A file starts again at its end, and a lost source is opened again."""
        while not stop.is_set():
            for frame in self._frames(stop):
                with self._has_frame:
                    self._newest = frame
                    self._has_frame.notify()
            self._capture.release()
            self._reopen(stop)

    def take(self, timeout: float) -> Captured | None:
        """Return the newest frame that has not been taken yet, or None if none comes."""
        with self._has_frame:
            self._has_frame.wait_for(lambda: self._newest, timeout)
            frame, self._newest = self._newest, None
        return frame

    def _open(self) -> Any:
        source = self._source
        # Their own messages would show the whole URL.
        os.environ['OPENCV_FFMPEG_LOGLEVEL'] = '-8'
        logging = getattr(cv2.utils, 'logging', cv2)
        if hasattr(logging, 'setLogLevel'):
            logging.setLogLevel(0)
        if source.kind == 'camera':
            capture = cv2.VideoCapture(source.address, cv2.CAP_V4L2)
        elif source.kind == 'stream':
            capture = _open_stream(source.address)
        else:
            capture = _open_file(Path(source.address))
        if not capture.grab():
            capture.release()
            raise refusal(f'{source.name} gives no images. {_REMEDIES[source.kind]}')
        return capture

    def _reopen(self, stop: threading.Event) -> None:
        has_ended = self._source.kind == 'file'
        while not stop.is_set():
            if not has_ended:
                self._health.report(
                    'source.lost',
                    f'{self._source.name} has stopped giving images, and is opened again until it '
                    'does. Check its cable or its network.',
                )
            if stop.wait(0.03 if has_ended else RETRY):
                return
            try:
                self._capture = self._open()
                return
            except InputError:
                has_ended = False

    def _frames(self, stop: threading.Event) -> Iterator[Captured]:
        """The frame that `_open` has grabbed is left out, since its age is not known."""
        capture, kind = self._capture, self._source.kind
        rate = capture.get(cv2.CAP_PROP_FPS)
        period, due = 1 / (rate if 0 < rate < 1000 else 30), time.monotonic()
        shown = capture.get(cv2.CAP_PROP_POS_MSEC) * 1e-3
        while not stop.is_set() and capture.grab():
            before, shown, age = shown, capture.get(cv2.CAP_PROP_POS_MSEC) * 1e-3, 0.0
            if kind == 'file':
                due += shown - before if 0 < shown - before < 10 else period
                stop.wait(max(due - time.monotonic(), 0))
                due = max(due, time.monotonic() - 0.5)  # a slow computer plays it slowly
                age = max(time.monotonic() - due, 0)
            elif kind == 'camera':
                age = driver_age(shown, time.monotonic())
            stamp_ns = time.time_ns() - round(age * 1e9)
            if (bgr := capture.retrieve()[1]) is not None:
                yield Captured(stamp_ns, bgr)


def driver_age(position: float, now: float) -> float:
    """V4L2 stamps a frame on the monotonic clock. A stamp on any other clock is not used."""
    return now - position if 0 <= now - position < 1 else 0.0


def _open_stream(url: str) -> Any:
    os.environ.setdefault('OPENCV_FFMPEG_CAPTURE_OPTIONS', _STREAM_OPTIONS)
    settings = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, TIMEOUT_MS]
    settings += [cv2.CAP_PROP_READ_TIMEOUT_MSEC, TIMEOUT_MS]
    if hasattr(cv2, 'CAP_PROP_N_THREADS'):  # each further thread holds one frame back
        settings += [cv2.CAP_PROP_N_THREADS, 1]
    return cv2.VideoCapture(url, cv2.CAP_FFMPEG, settings)


def _open_file(path: Path) -> Any:
    from bearing_eqf.recordings.source import first_bytes  # cameras and streams need no rosbags
    from bearing_eqf.recordings.video import is_video

    if not (path.is_file() and is_video(first_bytes(path))):
        return cv2.VideoCapture()
    return cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
