"""The methods that follow one chosen box. Each takes the clip, and the box in its first frame."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bearing_eqf import Estimate
from bearing_eqf.detectors.boxes import extent, overlap
from benchmarks.boxes.playing import RATE, Clip, Ours, Shown

_REACH = 2.0  # box sizes, within which the nearest detection is held
_MIN_OVERLAP = 0.1  # for a detection to restart a tracker
_MEMORY = 3.0  # s for which a library keeps a track that is not detected


class Chosen(Ours):
    """The pipeline, which is given the box as a selection."""

    def __init__(self, has_detector: bool, clip: Clip, box: np.ndarray) -> None:
        kind = 'external' if has_detector else 'selection'
        super().__init__(clip, {'detector.type': kind, 'detector.external.message': 'detection2d'})
        self._pipeline.select(_corners(box).reshape(2, 2), self._stamps[0])

    def _estimate(self) -> Estimate:
        now = self._pipeline.poll()
        assert now is not None and now.primary is not None
        return now.take(now.primary & bool(self._pipeline.primary.target()))


class Held:
    """The detection that is nearest to the last one."""

    def __init__(self, clip: Clip, box: np.ndarray) -> None:
        self._box = box

    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        apart = np.linalg.norm(boxes[:, :2] - self._box[:2], axis=1) / extent(self._box)
        if apart.min(initial=np.inf) < _REACH:
            self._box = boxes[apart.argmin()]

    def add_frame(self, index: int) -> Shown:
        return _shown(self._box)


class Restarted:
    """One of OpenCV's trackers, which starts again at each detection that overlaps its box."""

    def __init__(self, make: Callable[[], Any], clip: Clip, box: np.ndarray) -> None:
        self._make, self._frames = make, clip.frames
        self._start(0, box)

    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        if len(boxes) and index < len(self._path):
            fits = overlap(self._path[index], boxes)
            if fits.max() > _MIN_OVERLAP:
                self._start(index, boxes[fits.argmax()])

    def add_frame(self, index: int) -> Shown:
        for frame in self._frames[len(self._path) : index + 1]:
            found, box = self._tracker.update(frame)
            corner, size = np.array(box[:2]), np.array(box[2:])
            self._path.append(np.r_[corner + size / 2, size] if found else self._path[-1])
        return _shown(self._path[-1])

    def _start(self, index: int, box: np.ndarray) -> None:
        self._path, self._tracker = [box] * (index + 1), self._make()
        self._tracker.init(self._frames[index], [round(x) for x in (*_corners(box)[:2], *box[2:])])


class Associated:
    """The chosen track of a multi-object tracker from `trackers`, extrapolated to the present.

    Its boxes are widened for the association, since at 5 Hz a target's often do not overlap.
    """

    def __init__(self, name: str, clip: Clip, box: np.ndarray) -> None:
        import trackers

        self._uses_images = name == 'BoT-SORT'
        kind = trackers.BoTSORTTracker if self._uses_images else trackers.ByteTrackTracker
        self._tracker = kind(
            lost_track_buffer=round(30 * _MEMORY),  # which counts at 30 Hz
            frame_rate=RATE,
            minimum_consecutive_frames=1,
            iou=trackers.BIoU(0.5),
        )
        self._frames, self._track = clip.frames, None
        self._index, self._box, self._step = 0, box, np.zeros(4)

    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        import supervision

        found = supervision.Detections(_corners(boxes), confidence=np.ones(len(boxes)))
        self._tracker.update(found, self._frames[index] if self._uses_images else None)
        tracks = self._tracker.tracks
        self._track = self._track or max(tracks, key=lambda t: overlap(self._box, _box_of(t)))
        box = _box_of(self._track) if self._track in tracks else np.full(4, np.nan)
        self._step = (box - self._box) / max(index - self._index, 1)
        self._index, self._box = index, box

    def add_frame(self, index: int) -> Shown:
        return _shown(self._box + (index - self._index) * self._step)


def nano_tracker(backbone: Path, head: Path) -> Any:
    settings = cv2.TrackerNano_Params()
    settings.backbone, settings.neckhead = str(backbone), str(head)
    return cv2.TrackerNano_create(settings)


def _shown(box: np.ndarray) -> Shown:
    return Shown(np.zeros(1), box[None])


def _corners(boxes: np.ndarray) -> np.ndarray:
    centres, halves = boxes[..., :2], boxes[..., 2:] / 2
    return np.concatenate([centres - halves, centres + halves], -1)


def _box_of(track: Any) -> np.ndarray:
    low, high = track.get_state_bbox().reshape(2, 2)
    return np.concatenate([(low + high) / 2, high - low])
