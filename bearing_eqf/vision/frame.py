"""One decoded camera image."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Frame:
    """Pixel (0, 0) is the centre of the top left pixel, as in OpenCV."""

    stamp_ns: int
    gray: np.ndarray  # (H, W) uint8
    bgr: np.ndarray | None = None  # (H, W, 3) uint8, where colour was asked for and exists
