"""Pixels from the user's own detector."""

from dataclasses import dataclass

import numpy as np

from bearing_eqf.config.detector import DetectorSettings
from bearing_eqf.detectors.association import Associator, with_ids
from bearing_eqf.detectors.base import Detections, Expected


@dataclass(frozen=True)
class PixelDetections:
    """What another detector found in one image, best first."""

    stamp_ns: int  # of that image
    pixels: np.ndarray  # (N, 2) finite, with (0, 0) the centre of the top left pixel
    ids: np.ndarray | None = None  # (N,) feature ids, where the message fixes them
    labels: tuple[str, ...] = ()  # a tracker's name for each, or ''; may be left out


class ExternalDetector:
    """Gives the detections their feature ids."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._associator = Associator(settings.external.max_targets)

    def identify(self, found: PixelDetections, expected: Expected) -> Detections:
        """`expected` is the prediction at `found.stamp_ns`, however long ago that is."""
        ids = found.ids
        if ids is None:
            ids = self._associator.assign(found.stamp_ns, found.pixels, expected, found.labels)
        return with_ids(ids, found.pixels)
