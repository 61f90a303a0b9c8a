"""One decoded camera image."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.health import InputError


@dataclass(frozen=True)
class Frame:
    """An image and its stamp. Pixel (0, 0) is the centre of the top left pixel, as in OpenCV."""

    stamp_ns: int
    gray: np.ndarray  # (H, W) uint8
    bgr: np.ndarray | None = None  # (H, W, 3) uint8, where colour was asked for and exists

    def check(self) -> None:
        """Raise InputError unless the arrays are as described above."""
        gray, bgr = self.gray, self.bgr
        if gray.ndim != 2 or gray.dtype != np.uint8 or not gray.size:
            raise InputError(
                f'Frame.gray is {gray.dtype} of shape {gray.shape}. Give uint8 of shape (H, W).',
                'image.array',
            )
        if bgr is not None and (bgr.shape != (*gray.shape, 3) or bgr.dtype != np.uint8):
            raise InputError(
                f'Frame.bgr is {bgr.dtype} of shape {bgr.shape}. Give uint8 of shape (H, W, 3).',
                'image.array',
            )


class Shot(NamedTuple):
    """A frame with the camera that took it, which may differ from one frame to the next."""

    frame: Frame
    camera: Camera


def stamp_of(shot: Shot) -> int:
    return shot.frame.stamp_ns
