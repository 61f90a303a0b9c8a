"""Validates the detections of the user's own detector, and assigns their ids."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config.detector import DetectorSettings
from bearing_eqf.detectors.association import Associator, with_ids
from bearing_eqf.detectors.base import Detections, Expected
from bearing_eqf.detectors.cleaning import BoxCleaner, distinct_boxes, nearest_tags
from bearing_eqf.health import Health

_OTHER_PIXELS = (
    'Publish pixels of the calibrated image, counted from its top left, or set '
    'detector.external.image_size'
)
_MAX_PIXEL = 1e6
_MAX_CLASSES = 2000


@dataclass(frozen=True)
class PixelDetections:
    """What another detector found in one image, best first."""

    stamp_ns: int  # of that image
    pixels: np.ndarray  # (N, 2), with (0, 0) the centre of the top left pixel
    ids: np.ndarray | None = None  # (N,) feature ids, where the message fixes them
    labels: tuple[str, ...] = ()  # a tracker's name for each, or ''; may be left out
    sizes: np.ndarray | None = None  # (N, 2) width and height of boxes, as they were sent
    are_tags: bool = False  # from a tag detector, which works on rectified images


class ExternalDetector:
    """Gives the detections their feature ids."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._associator = Associator(settings.external.max_targets)
        self._cleaner, self._sends_sizes = BoxCleaner(), False
        self._classes: set[str] = set()

    def validate(self, found: PixelDetections, camera: Camera, health: Health) -> PixelDetections:
        """Return the detections without unusable boxes, which are counted and reported."""
        if found.sizes is None:
            if not camera.contains(found.pixels, -0.1 * camera.width).all():
                health.report(
                    'detections.outside',
                    f'A detection lies well outside the {camera.width}x{camera.height} image. '
                    f'{_OTHER_PIXELS}.',
                )
            return found
        boxes = np.hstack([found.pixels, found.sizes]).tolist()
        # A detector that has never sent a size means points.
        self._sends_sizes |= any(any(box[2:]) for box in boxes if _is_finite(box))
        faults = [self._fault(box, camera) for box in boxes]
        for (x, y, width, height), fault in zip(boxes, faults, strict=True):
            if fault:
                kind, cause, remedy = fault
                health.counts['boxes refused'] += 1
                health.report(
                    f'detections.{kind}',
                    f'The {width:g}x{height:g} box at ({x:g}, {y:g}) {cause}, and is left out. '
                    f'{remedy}.',
                )
        usable = np.array([not fault for fault in faults], bool)
        if self._sends_sizes:
            usable[usable] = distinct_boxes(np.reshape(boxes, (-1, 4))[usable])
        labels = tuple(itertools.compress(found.labels, usable))
        kept = found.sizes[usable] if self._sends_sizes else None
        return PixelDetections(found.stamp_ns, found.pixels[usable], None, labels, kept)

    def _fault(self, box: list[float], camera: Camera) -> tuple[str, str, str] | None:
        """Return the kind, cause and remedy of what is wrong with the box, or None."""
        (x, y, width, height), across, down = box, camera.width, camera.height
        if not _is_finite(box):
            return 'not_finite', 'is not finite', 'Publish nothing for a target that is not seen'
        if self._sends_sizes and min(width, height) <= 0:
            return 'empty', 'is empty', 'Publish its width and height in pixels, both above 0'
        if abs(2 * x + 1 - across) >= width + across or abs(2 * y + 1 - down) >= height + down:
            return 'outside', f'lies outside the {across}x{down} image', _OTHER_PIXELS
        return None

    def identify(
        self, found: PixelDetections, expected: Expected, camera: Camera, health: Health
    ) -> Detections:
        """Assign feature ids.

        `expected` is the prediction at `found.stamp_ns`, however old that is.
        """
        if found.ids is not None:
            rows = nearest_tags(found.ids, found.pixels, expected, health)
            return with_ids(found.ids[rows], found.pixels[rows])
        given = found.stamp_ns, found.pixels, expected, self._names(found), found.sizes
        named = with_ids(self._associator.assign(*given), found.pixels, None, found.sizes)
        return self._cleaner.clean(named, expected, camera, health)

    def _names(self, found: PixelDetections) -> list[str]:
        """Return the labels that can serve as track ids, with '' in place of the others.

        Once two boxes in one message have had the same label, it is taken for a class name.
        """
        if len(self._classes) < _MAX_CLASSES:
            self._classes.update(name for name, n in Counter(found.labels).items() if n > 1)
        return ['' if label in self._classes else label for label in found.labels]


def _is_finite(box: list[float]) -> bool:
    return all(abs(value) < _MAX_PIXEL for value in box)
