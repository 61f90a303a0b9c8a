"""The angular width and height of a target, smoothed over its detections."""

import numpy as np

from bearing_eqf.observer.data.events import DetectionEvent

TIME_CONSTANT = 0.25  # s: it averages a few detections, and still follows an approach
POINT_NOISE = 0.002  # rad: about one pixel of a VGA camera
BOX_NOISE = 0.05  # box sizes: the usual scatter of a neural detector's centres


def detection_variance(seen: DetectionEvent, factor: np.ndarray | float = 1.0) -> np.ndarray:
    """Return each detection's given variance, or else `factor` times the usual one, in rad²."""
    area = seen.size[:, 0] * seen.size[:, 1]
    usual = np.where(area > 0, BOX_NOISE**2 * area, POINT_NOISE**2)
    return np.where(seen.variance > 0, seen.variance, factor * usual)


def filtered_size(
    size: np.ndarray, seen: np.ndarray, elapsed: np.ndarray, inlier: np.ndarray
) -> np.ndarray:
    """Low-pass filter the logarithm of the sizes, weighted by the `inlier` probability.

    The sizes are (N, 2). A size of zero is unknown, and the other one is then returned.
    """
    if not np.count_nonzero(seen):
        return size
    gain = -np.expm1(elapsed / -TIME_CONSTANT) * inlier
    gain = np.where(size > 0, gain[:, None], 1.0) * (seen > 0)
    return size ** (1 - gain) * seen**gain
