"""Pixels from the user's own detector."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config.detector import DetectorSettings
from bearing_eqf.detectors.association import Associator, with_ids
from bearing_eqf.detectors.base import Detections, Expected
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
        self._sends_sizes = False
        self._classes: set[str] = set()

    def screened(self, found: PixelDetections, camera: Camera, health: Health) -> PixelDetections:
        """Without the boxes that cannot be used. Each of those is counted and named."""
        if found.sizes is None:
            if not camera.contains(found.pixels, -0.1 * camera.width).all():
                health.report(
                    'detections.outside',
                    f'A detection lies well outside the {camera.width}x{camera.height} image. '
                    f'{_OTHER_PIXELS}.',
                )
            return found
        centres, sizes = found.pixels, found.sizes
        finite = (np.abs(np.hstack([centres, sizes])) < _MAX_PIXEL).all(1)
        # A detector that has never sent a size means points.
        self._sends_sizes |= bool(np.count_nonzero(sizes[finite]))
        size = np.array([camera.width, camera.height])
        with np.errstate(invalid='ignore'):
            outside = (np.abs(2 * centres + 1 - size) >= sizes + size).any(1)
        faults = {
            'not_finite': (
                ~finite,
                'is not finite',
                'Publish nothing for a target that is not seen',
            ),
            'empty': (
                (sizes <= 0).any(1) & self._sends_sizes,
                'is empty',
                'Publish its width and height in pixels, both above 0',
            ),
            'outside': (
                outside,
                f'lies outside the {camera.width}x{camera.height} image',
                _OTHER_PIXELS,
            ),
        }
        usable = np.ones(len(centres), bool)
        for kind, (has_fault, cause, remedy) in faults.items():
            for (x, y), (width, height) in zip(
                *(c[usable & has_fault] for c in (centres, sizes)), strict=True
            ):
                health.counts['boxes refused'] += 1
                health.report(
                    f'detections.{kind}',
                    f'The {width:g}x{height:g} box at ({x:g}, {y:g}) {cause}, and is left out. '
                    f'{remedy}.',
                )
            usable &= ~has_fault
        labels = tuple(itertools.compress(found.labels, usable))
        kept = sizes[usable] if self._sends_sizes else None
        return PixelDetections(found.stamp_ns, centres[usable], None, labels, kept)

    def identify(self, found: PixelDetections, expected: Expected) -> Detections:
        """`expected` is the prediction at `found.stamp_ns`, however long ago that is."""
        ids = found.ids
        if ids is None:
            given = found.stamp_ns, found.pixels, expected, self._names(found), found.sizes
            ids = self._associator.assign(*given)
        return with_ids(ids, found.pixels, None, found.sizes)

    def _names(self, found: PixelDetections) -> list[str]:
        """A label that two boxes have ever shared is a class, and names no single target."""
        if len(self._classes) < _MAX_CLASSES:
            self._classes.update(name for name, n in Counter(found.labels).items() if n > 1)
        return ['' if label in self._classes else label for label in found.labels]
