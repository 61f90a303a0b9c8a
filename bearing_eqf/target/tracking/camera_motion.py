"""How far the background has moved between two frames, for a camera without a gyro."""

import cv2
import numpy as np

_WIDTH = 200  # pixels, to about which the frames are shrunk
_GRID = np.stack(np.meshgrid(np.linspace(0.1, 0.9, 6), np.linspace(0.1, 0.9, 5)), -1).reshape(-1, 2)
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.03)


def background_shift(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Return the median flow (2,) of a grid over the whole image, in pixels."""
    factor = max(earlier.shape[1] // _WIDTH, 1)
    size = earlier.shape[1] // factor, max(earlier.shape[0] // factor, 1)
    before, after = (
        cv2.resize(cv2.resize(each, (2 * size[0], 2 * size[1])), size) for each in (earlier, later)
    )
    starts = (_GRID * size).astype(np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, starts, None, winSize=(9, 9), maxLevel=3, criteria=_STOP
    )
    steps = (ends - starts)[found.ravel() > 0]
    return np.median(steps, 0) * factor if len(steps) > len(_GRID) // 4 else np.zeros(2)
