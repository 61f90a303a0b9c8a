"""The angular width and height of a target, smoothed over its detections."""

import numpy as np

from bearing_eqf.observer.data.events import DetectionEvent

MEMORY = 0.25  # s
POINT_NOISE, BOX_NOISE = 0.002, 0.05  # rad; and a share of the box's size


def noise_of(seen: DetectionEvent, factor: np.ndarray | float = 1.0) -> np.ndarray:
    """The variance of each detection: as given, or else `factor` times the usual for its size."""
    area = seen.size[:, 0] * seen.size[:, 1]
    usual = np.where(area > 0, BOX_NOISE**2 * area, POINT_NOISE**2)
    return np.where(seen.variance > 0, seen.variance, factor * usual)


def filtered_size(
    size: np.ndarray, seen: np.ndarray, elapsed: np.ndarray, trust: np.ndarray
) -> np.ndarray:
    """A low-pass filter on the logarithm, which a detection moves as far as it is trusted.

    The sizes are (N, 2). Zero means none: it is replaced by any size, and replaces none.
    """
    if not np.count_nonzero(seen):
        return size
    gain = -np.expm1(elapsed / -MEMORY) * trust
    gain = np.where(size > 0, gain[:, None], 1.0) * (seen > 0)
    return size ** (1 - gain) * seen**gain
