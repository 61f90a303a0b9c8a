"""Undoes what real detectors do to their boxes and tags."""

import math

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.detectors.base import Detections, Expected
from bearing_eqf.detectors.boxes import extent, overlap
from bearing_eqf.health import Health

SAME_OBJECT = 0.75  # two boxes that overlap this much are one object under two classes
EDGE = 3.0  # pixels: a box that ends this near the image's edge is cut by it
MIN_STEP, MIN_RELATIVE_STEP = 3.0, 0.05  # pixels, and extents: a motion that a detector would show
REPEATS = 3  # in a row, which are reported


def distinct_boxes(boxes: np.ndarray) -> np.ndarray:
    """Return a mask of the boxes (N, 4) that do not repeat a better one. The best comes first."""
    return np.tril(overlap(boxes[:, None], boxes) > SAME_OBJECT, -1).sum(1) == 0


def nearest_tags(
    ids: np.ndarray, pixels: np.ndarray, expected: Expected, health: Health
) -> np.ndarray:
    """Return the rows in an order that puts first, of tags with one id, the one being followed."""
    if len(set(ids.tolist())) == len(ids) or len(ids) % 4:
        return np.arange(len(ids))
    health.report(
        'detections.duplicate',
        'Two tags in view have the same id, and only the first that was seen is followed. Give '
        'each tag an id of its own.',
    )
    known = dict(zip(expected.ids.tolist(), expected.pixels, strict=True))
    apart = [math.dist(known.get(n, at), at) for n, at in zip(ids[::4], pixels[::4], strict=True)]
    return (4 * np.argsort(apart, kind='stable')[:, None] + np.arange(4)).ravel()


class BoxCleaner:
    """Leaves out boxes that are stuck, and completes those that the image's edge cuts."""

    def __init__(self) -> None:
        self._sent: dict[int, tuple[list[float], int]] = {}  # by id: the box, and its repeats
        self._whole: dict[int, np.ndarray] = {}  # by id: the size when it was last in full view

    def clean(
        self, found: Detections, expected: Expected, camera: Camera, health: Health
    ) -> Detections:
        if found.sizes is None:
            return found
        known = dict(zip(expected.ids.tolist(), expected.pixels, strict=True))
        self._whole = {number: size for number, size in self._whole.items() if number in known}
        boxes, is_kept = np.hstack([found.pixels, found.sizes]), np.ones(len(found.ids), bool)
        for row, number in enumerate(found.ids.tolist()):
            sent, whole = boxes[row].tolist(), self._complete(number, boxes[row], camera)
            # A box may also just touch the edge. The prediction tells which is more likely.
            place = known.get(number, whole[:2])
            if math.dist(place, whole[:2]) < math.dist(place, sent[:2]):
                boxes[row] = whole
            last, repeats = self._sent.get(number, ([], 0))
            step = math.dist(known.get(number, boxes[row, :2]), boxes[row, :2])
            is_stuck = sent == last and step > max(MIN_STEP, MIN_RELATIVE_STEP * extent(boxes[row]))
            self._sent[number], is_kept[row] = (sent, repeats + 1 if is_stuck else 0), not is_stuck
            if is_stuck and repeats + 1 >= REPEATS:
                health.report(
                    'detections.repeated',
                    'The detector repeats the same box under new stamps while the image moves, so '
                    'that box is not used. Have it publish nothing for a target that it has lost.',
                )
        health.counts['boxes refused'] += int((~is_kept).sum())
        return Detections(found.ids[is_kept], boxes[is_kept, :2], None, boxes[is_kept, 2:])

    def _complete(self, number: int, box: np.ndarray, camera: Camera) -> np.ndarray:
        """A cut box measures only its free sides, so its shape is taken from before."""
        low, high = box[:2] - box[2:] / 2, box[:2] + box[2:] / 2
        at_low = np.abs(low) < EDGE
        at_high = np.abs(high - (camera.width - 1, camera.height - 1)) < EDGE
        is_cut = at_low | at_high
        if not is_cut.any():
            self._whole[number] = box[2:].copy()
        if not is_cut.any() or number not in self._whole:
            return box
        whole = self._whole[number]
        scale = 1.0 if is_cut.all() else (box[2:] / whole)[~is_cut][0]
        size = np.where(is_cut, np.maximum(box[2:], scale * whole), box[2:])
        outwards = at_high * 1.0 - at_low
        return np.concatenate([box[:2] + outwards * (size - box[2:]) / 2, size])
