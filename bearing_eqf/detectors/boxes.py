"""Boxes as rows of the centre, the width and the height, in pixels."""

import numpy as np


def overlap(box: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the intersection over union, broadcast over the leading axes."""
    low = np.maximum(box[..., :2] - box[..., 2:] / 2, others[..., :2] - others[..., 2:] / 2)
    high = np.minimum(box[..., :2] + box[..., 2:] / 2, others[..., :2] + others[..., 2:] / 2)
    common = np.maximum(high - low, 0).prod(-1)
    return common / (box[..., 2:].prod(-1) + others[..., 2:].prod(-1) - common + 1e-9)


def extent(box: np.ndarray) -> float:
    """Return the side of a square with the box's area."""
    return float(np.sqrt(box[2] * box[3]))
