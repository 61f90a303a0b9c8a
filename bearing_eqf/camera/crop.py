"""Cuts a warped square out of an image."""

from collections.abc import Sequence

import cv2
import numpy as np


def warp_crop(
    image: np.ndarray,
    centre: Sequence[float],
    warp: list[list[float]],
    crop: np.ndarray,
    sampling: int = cv2.INTER_LINEAR,
) -> None:
    """Fill the square `crop` from around `centre`. `warp` maps its offsets to the image's."""
    (x, y), ((a, b), (c, d)), half = centre, warp, (len(crop) - 1) / 2
    affine = np.array(((a, b, x - half * (a + b)), (c, d, y - half * (c + d))))
    flags = sampling | cv2.WARP_INVERSE_MAP
    cv2.warpAffine(image, affine, crop.shape[:2], crop, flags, cv2.BORDER_REPLICATE)
