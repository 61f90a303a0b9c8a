"""Rays of the same corners at two instants, taken from all over the image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame

_MIN_CORNER = 1e-4  # cornerMinEigenVal; sensor noise on a blank wall stays below it
_ROUND_TRIP = 0.4  # pixels of the shrunken image


@dataclass(frozen=True)
class Pair:
    """The corners that were followed from one frame to a later one."""

    start_ns: int
    end_ns: int
    before: np.ndarray  # (N, 3) unit vectors
    after: np.ndarray  # (N, 3)


@dataclass(frozen=True)
class Pairs:
    """Pairs as arrays. One with few corners repeats them, so that no mask is needed."""

    start: np.ndarray  # (P,) seconds
    end: np.ndarray  # (P,) seconds
    before: np.ndarray  # (P, N, 3)
    after: np.ndarray  # (P, N, 3)

    @classmethod
    def stack(cls, pairs: Sequence[Pair], origin_ns: int) -> 'Pairs':
        """Times count from `origin_ns`."""
        shape = (max(len(pair.before) for pair in pairs), 3)
        return cls(
            np.array([(pair.start_ns - origin_ns) * 1e-9 for pair in pairs]),
            np.array([(pair.end_ns - origin_ns) * 1e-9 for pair in pairs]),
            np.array([np.resize(pair.before, shape) for pair in pairs]),
            np.array([np.resize(pair.after, shape) for pair in pairs]),
        )

    def __len__(self) -> int:
        return len(self.start)

    @property
    def duration(self) -> np.ndarray:
        """(P, 1) seconds."""
        return (self.end - self.start)[:, None]

    def select(self, which: np.ndarray, corners: int | None = None) -> 'Pairs':
        """These pairs, each with at most so many corners."""
        before, after = self.before[which, :corners], self.after[which, :corners]
        return Pairs(self.start[which], self.end[which], before, after)


class PairTracker:
    """Follows the best corner of each cell of a grid, from frame to frame.

    With one corner per cell, a well-textured target gets no more of them than its area's share.
    """

    def __init__(self, frame: Frame, camera: Camera, pixels: int, cells: int, window: int) -> None:
        """Start at `frame`, shrunk to at most `pixels` pixels and cut into about `cells` cells."""
        self.start_ns = self.end_ns = frame.stamp_ns
        self.camera = camera
        self._factor = math.ceil(math.sqrt(frame.gray.size / pixels))
        self._window = window
        self._image = _shrink(frame.gray, self._factor)
        self._first = self._last = _corners(self._image, cells, margin=window // 2 + 1)

    def follow(self, frame: Frame) -> None:
        """Move on to `frame`, keeping the corners that Lucas–Kanade also follows back."""
        image = _shrink(frame.gray, self._factor)
        if image.shape != self._image.shape:
            self._first = self._last = self._last[:0]
        if len(self._last):
            there, found = self._flow(self._image, image, self._last)
            back, returned = self._flow(image, self._image, there)
            margin = self._window // 2
            inside = (there >= margin) & (there < np.array(image.shape[::-1]) - margin)
            close = np.linalg.norm(back - self._last, axis=1) < _ROUND_TRIP
            good = found & returned & close & inside.all(1)
            self._first, self._last = self._first[good], there[good]
        self._image, self.end_ns = image, frame.stamp_ns

    def pair(self) -> Pair:
        """The rays at the first frame and at the newest."""
        pixels = (np.concatenate([self._first, self._last]) + 0.5) * self._factor - 0.5
        rays = self.camera.unproject(pixels).reshape(2, len(self._first), 3)
        before, after = rays[:, np.isfinite(rays).all((0, 2))]
        return Pair(self.start_ns, self.end_ns, before, after)

    def _flow(
        self, source: np.ndarray, target: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.01)
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            source, target, points, None, winSize=(self._window,) * 2, maxLevel=4, criteria=stop
        )
        return moved.reshape(-1, 2), found.ravel() == 1


def _shrink(gray: np.ndarray, factor: int) -> np.ndarray:
    """Pixel p of the result is centred on (p + ½) factor − ½ of `gray`."""
    height, width = max(gray.shape[0] // factor, 1), max(gray.shape[1] // factor, 1)
    whole = gray[: height * factor, : width * factor]
    # Averaging 4×4 of the pixels of a block, not all, keeps the cost the same for any image size.
    for size in (4, 2, 1):
        if size < factor:
            whole = cv2.resize(whole, (size * width, size * height))
    return whole


def _corners(image: np.ndarray, cells: int, margin: int) -> np.ndarray:
    """(N, 2) float32, shuffled so that any first few are spread over the image."""
    strength = cv2.cornerMinEigenVal(image, 5)[margin:-margin, margin:-margin]
    side = max(round(math.sqrt(strength.size / cells)), 2)
    rows, columns = strength.shape[0] // side, strength.shape[1] // side
    if not rows * columns:
        return np.empty((0, 2), np.float32)
    height, width = strength.shape[0] // rows, strength.shape[1] // columns
    grid = strength[: rows * height, : columns * width].reshape(rows, height, columns, width)
    by_cell = grid.swapaxes(1, 2).reshape(rows * columns, -1)
    cell = np.random.default_rng(0).permutation(np.flatnonzero(by_cell.max(1) > _MIN_CORNER))
    y, x = np.divmod(by_cell.argmax(1)[cell], width)
    corners = np.column_stack([cell % columns * width + x, cell // columns * height + y])
    return (corners + margin).astype(np.float32)
