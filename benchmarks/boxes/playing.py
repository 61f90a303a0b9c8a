"""Frames and late boxes, given to a tracker in the order in which a robot would have them."""

import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import cv2
import numpy as np

from bearing_eqf import Camera, Config, Estimate, Frame, InputError, Pipeline
from bearing_eqf.camera.projection import pixels_per_radian, size_in_pixels
from bearing_eqf.detectors.external import PixelDetections

RATE, DELAY = 5.0, 0.12  # of the detector, in Hz and seconds
FIELD_OF_VIEW = 60.0  # degrees; the clips come with no calibration


class Shown(NamedTuple):
    """What a tracker gives for one frame."""

    ids: np.ndarray
    boxes: np.ndarray  # (N, 4): centre, width and height in pixels
    sigma: np.ndarray | None = None  # (N,) pixels
    age: np.ndarray | None = None  # (N,) seconds


class Tracker(Protocol):
    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        """Take the detections of an earlier frame."""

    def add_frame(self, index: int) -> Shown:
        """Take the next frame, and say where the targets are in it."""


class Clip(NamedTuple):
    times: np.ndarray
    frames: Sequence[np.ndarray]  # BGR


def read_frames(folder: Path) -> list[np.ndarray]:
    frames = [cv2.imread(str(file)) for file in sorted(folder.glob('*.jpg'))]
    if not frames or any(frame is None for frame in frames):
        raise InputError(f'{folder} has no .jpg files, or one is damaged. Give the whole clip.')
    return frames


def read_numbers(file: Path, columns: int, header_lines: int = 0) -> np.ndarray:
    """The first columns of a comma-separated file."""
    remedy = f'Give rows of {columns} or more numbers, with commas between them, in UTF-8.'
    try:
        lines = file.read_text(encoding='utf-8-sig').splitlines()[header_lines:]
        lines = [line for line in lines if line.strip(', ')]
        if not lines:
            raise ValueError('it has no rows')
        rows = np.loadtxt(lines, delimiter=',', usecols=range(columns), ndmin=2)
        return np.asarray_chkfinite(rows)
    except (OSError, ValueError) as error:
        raise InputError(f'{file} cannot be read ({error}). {remedy}') from None


def detected_frames(times: np.ndarray) -> range:
    """The frames that a detector at RATE looks at."""
    return range(0, len(times), max(round(1 / RATE / (times[1] - times[0])), 1))


def play(
    tracker: Tracker, times: np.ndarray, detections: Mapping[int, np.ndarray]
) -> Iterator[tuple[Shown, float]]:
    """For each frame, the tracker's answer and the seconds of CPU time since the frame before."""
    waiting = sorted(detections, reverse=True)
    for index, now in enumerate(times):
        began = time.process_time()
        while waiting and times[waiting[-1]] + DELAY <= now + 1e-9:
            earlier = waiting.pop()
            tracker.add_boxes(earlier, detections[earlier])
        yield tracker.add_frame(index), time.process_time() - began


class Ours:
    """The pipeline with its default parameters, and no gyro."""

    def __init__(self, clip: Clip, values: Mapping[str, object] | None = None) -> None:
        self._frames = clip.frames
        self._stamps = [10**9 + round(t * 1e9) for t in clip.times]
        height, width = clip.frames[0].shape[:2]
        self._camera = Camera.from_field_of_view(width, height, FIELD_OF_VIEW)
        config = Config().updated({'detector.type': 'external', 'imu.enabled': False})
        self._pipeline = Pipeline(config.updated(values or {}), self._camera)

    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        found = PixelDetections(self._stamps[index], boxes[:, :2], sizes=boxes[:, 2:])
        self._pipeline.add_pixels(found)

    def add_frame(self, index: int) -> Shown:
        bgr = self._frames[index]
        gray = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)
        self._pipeline.add_image(Frame(self._stamps[index], gray, bgr))
        now = self._estimate()
        centres, jacobians = self._camera.linearize(now.directions)
        sigma = now.sigma * [pixels_per_radian(slope) for slope in jacobians.tolist()]
        boxes = np.hstack([centres, size_in_pixels(now.size, jacobians)])
        return Shown(now.ids, boxes, sigma, now.age)

    def _estimate(self) -> Estimate:
        return self._pipeline.observer.estimate()
