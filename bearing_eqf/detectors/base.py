"""The interface that every detector implements."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bearing_eqf.camera.frame import Frame


@dataclass(frozen=True)
class Expected:
    """Where the observer predicts its features at an image's stamp. May be empty."""

    ids: np.ndarray  # (N,) integers, ascending
    pixels: np.ndarray  # (N, 2) finite, but possibly outside the image
    sigma: np.ndarray  # (N,) uncertainty of the prediction per axis, in pixels


@dataclass(frozen=True)
class Detections:
    """Features found in one image, each id at most once."""

    ids: np.ndarray  # (N,) integers
    pixels: np.ndarray  # (N, 2)
    sigma: np.ndarray | None = None  # (N,) per axis, in pixels, where the detector can tell
    sizes: np.ndarray | None = None  # (N, 2) width and height in pixels, unless they are points


class Detector(Protocol):
    """Finds features independently in each image. `expected` only guides the search and the ids."""

    needs_color: bool

    def detect(self, frame: Frame, expected: Expected) -> Detections: ...
