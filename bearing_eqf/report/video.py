"""An MP4 file of stamped images that plays at their true speed.

Its frame rate is that of the first images, and later ones are repeated or dropped to keep time.
Steps back of the clock and long pauses are cut out.
"""

from pathlib import Path

import cv2
import numpy as np

from bearing_eqf.health import InputError

_PROBE_FRAMES = 9
_MAX_PAUSE_NS = 10_000_000_000


class OverlayVideo:
    """Writes the video. A pause of over ten seconds is cut out, and no images give no file."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        self._waiting: list[tuple[int, np.ndarray]] = []
        self._writer: cv2.VideoWriter | None = None
        self._size = (0, 0)
        self._rate = 30
        self._previous: tuple[int, np.ndarray] | None = None
        self._frames_behind = 0.0  # frames by which the file is behind the stamps

    def add(self, stamp_ns: int, bgr: np.ndarray) -> None:
        """Raises InputError if the file cannot be written."""
        self._waiting.append((stamp_ns, bgr.copy()))
        if self._writer is not None or len(self._waiting) >= _PROBE_FRAMES:
            self._write_waiting()

    def close(self) -> None:
        """Finish the file, which does not play without this."""
        if self._waiting:
            self._write_waiting()
        if self._writer is not None:
            self._writer.release()

    def _write_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        if self._writer is None:
            self._writer = self._open(waiting)
        for stamp_ns, bgr in waiting:
            image = self._resize(bgr)
            if self._previous and 0 <= stamp_ns - self._previous[0] <= _MAX_PAUSE_NS:
                self._frames_behind += (stamp_ns - self._previous[0]) * 1e-9 * self._rate
                # With three quarters of a frame of slack, jitter repeats and drops nothing.
                while self._frames_behind > 0.75:
                    self._writer.write(self._previous[1])
                    self._frames_behind -= 1
            else:
                self._frames_behind = 0.0
            if self._frames_behind > -0.75:
                self._writer.write(image)
                self._frames_behind -= 1
            self._previous = stamp_ns, image

    def _open(self, first: list[tuple[int, np.ndarray]]) -> cv2.VideoWriter:
        steps = np.diff([stamp_ns for stamp_ns, _ in first])
        if (steps > 0).any():
            self._rate = int(np.clip(round(1e9 / np.median(steps[steps > 0])), 5, 120))
        height, width = first[0][1].shape[:2]
        self._size = width + width % 2, height + height % 2  # the codec needs even sides
        codec = cv2.VideoWriter_fourcc(*'mp4v')
        writer = cv2.VideoWriter(str(self._path.absolute()), codec, self._rate, self._size)
        if not writer.isOpened():
            raise InputError(
                f'Cannot write the video {self._path}. Check that its folder is writable, that its '
                'name ends in .mp4, and that OpenCV was built with FFmpeg.',
                'video',
            )
        return writer

    def _resize(self, bgr: np.ndarray) -> np.ndarray:
        return bgr if bgr.shape[1::-1] == self._size else cv2.resize(bgr, self._size)
