"""Tracks corners all over the image from one frame to another, and gives their rays."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.camera.shutter import row_fractions
from bearing_eqf.rig.solver.fixed_pattern import FixedPattern

_MIN_CORNER = 1e-4  # cornerMinEigenVal; sensor noise on a blank wall stays below it
_MAX_FORWARD_BACKWARD_ERROR = 0.4  # pixels of the shrunken image


@dataclass(frozen=True)
class Pair:
    """The corners that were tracked from one frame to a later one."""

    start_ns: int
    end_ns: int
    rays: np.ndarray  # (2, N, 3) unit vectors, before and after
    rows: np.ndarray  # (2, N) from −½ at the top of the image to ½ at the bottom
    camera: Camera

    def __len__(self) -> int:
        return self.rows.shape[1]

    @property
    def seconds(self) -> float:
        return (self.end_ns - self.start_ns) * 1e-9


@dataclass(frozen=True)
class Pairs:
    """Several pairs, stacked into arrays. A pair with fewer corners repeats them as padding."""

    times: np.ndarray  # (2, P) seconds
    rays: np.ndarray  # (2, P, N, 3)
    rows: np.ndarray  # (2, P, N)
    camera: Camera  # that of the last pair

    @classmethod
    def stack(cls, pairs: Sequence[Pair], origin_ns: int) -> 'Pairs':
        """Stack the pairs, with times in seconds since `origin_ns`."""
        slots = np.arange(max(map(len, pairs)))
        return cls(
            (np.array([(pair.start_ns, pair.end_ns) for pair in pairs]).T - origin_ns) * 1e-9,
            np.stack([pair.rays.take(slots, 1, mode='wrap') for pair in pairs], 1),
            np.stack([pair.rows.take(slots, 1, mode='wrap') for pair in pairs], 1),
            pairs[-1].camera,
        )

    def __len__(self) -> int:
        return self.times.shape[1]

    @property
    def duration(self) -> np.ndarray:
        """The time between the two frames of each pair, (P, 1) in seconds."""
        return (self.times[1] - self.times[0])[:, None]

    @property
    def flow(self) -> np.ndarray:
        """The median displacement of each pair's corners, (P,) in radians."""
        return np.median(np.linalg.norm(self.rays[1] - self.rays[0], axis=-1), axis=1)

    def select(self, which: np.ndarray, corners: int | None = None) -> 'Pairs':
        """Return the pairs that `which` indexes, each with at most `corners` corners."""
        rays, rows = self.rays[:, which, :corners], self.rows[:, which, :corners]
        return Pairs(self.times[:, which], rays, rows, self.camera)

    def refocused(self, factor: float) -> np.ndarray:
        """The rays of the same pixels, if the focal length is `factor` times the calibrated one."""
        angles, radii = _radial_profile(self.camera)
        sines = np.hypot(self.rays[..., 0], self.rays[..., 1]) + 1e-12
        seen = np.interp(np.arctan2(sines, self.rays[..., 2]), angles, radii)
        true = np.interp(seen / factor, radii, angles)
        rays = self.rays * (np.sin(true) / sines)[..., None]
        rays[..., 2] = np.cos(true)
        return rays


@functools.lru_cache(4)
def _radial_profile(camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    """Angles from the optical axis, as far as the lens is valid, and their radii in pixels."""
    angles = np.linspace(0, 2.5, 250)
    pixels = camera.project(np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)]))
    radii = np.linalg.norm(pixels - pixels[0], axis=1)
    valid = np.logical_and.accumulate(np.diff(radii, prepend=-1) > 0)
    return angles[valid], radii[valid]


class PairTracker:
    """Tracks the best corner of each cell of a grid into a later frame.

    With one corner per cell, a well-textured target cannot outweigh the background.
    """

    def __init__(
        self,
        frame: Frame,
        camera: Camera,
        pixels: int,
        cells: int,
        pattern: FixedPattern | None = None,
    ) -> None:
        """Start at `frame`, shrunk to at most `pixels` pixels and cut into about `cells` cells."""
        self._camera, self._start_ns = camera, frame.stamp_ns
        self._factor = math.ceil(math.sqrt(frame.gray.size / pixels))
        self.shrunken, self._pattern = _shrink(frame.gray, self._factor), pattern or FixedPattern()
        self._image = self._pattern.remove(self.shrunken)
        # A patch that spans a wide angle deforms as the camera moves, which biases its track.
        self._window = min(max(min(self._image.shape) // 32, 7), 15) | 1
        self._corners = _corners(self._image, cells, margin=self._window // 2 + 1)

    def follow(self, frame: Frame, camera: Camera) -> Pair:
        """Track the corners into `frame`, and keep those that pass a forward-backward check."""
        image, starts = self._pattern.remove(_shrink(frame.gray, self._factor)), self._corners
        places = np.empty((2, 0, 2))
        if len(starts) and image.shape == self._image.shape:
            there, found = self._flow(self._image, image, starts)
            back, returned = self._flow(image, self._image, there)
            margin = self._window // 2
            inside = (there >= margin) & (there < np.array(image.shape[::-1]) - margin)
            close = np.linalg.norm(back - starts, axis=1) < _MAX_FORWARD_BACKWARD_ERROR
            places = np.array([starts, there], float)[:, found & returned & close & inside.all(1)]
        pixels = (places + 0.5) * self._factor - 0.5
        rays = np.array([self._camera.unproject(pixels[0]), camera.unproject(pixels[1])])
        rows, valid = row_fractions(pixels, camera), np.isfinite(rays).all((0, 2))
        return Pair(self._start_ns, frame.stamp_ns, rays[:, valid], rows[:, valid], camera)

    def _flow(
        self, source: np.ndarray, target: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.01)
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            source, target, points, None, winSize=(self._window,) * 2, maxLevel=4, criteria=stop
        )
        return moved.reshape(-1, 2), found.ravel() == 1


def _shrink(gray: np.ndarray, factor: int) -> np.ndarray:
    """Downsample by `factor`. Pixel p of the result is centred on (p + ½) factor − ½ of `gray`."""
    height, width = max(gray.shape[0] // factor, 1), max(gray.shape[1] // factor, 1)
    whole = gray[: height * factor, : width * factor]
    # Averaging 4×4 of the pixels of a block, not all, keeps the cost the same for any image size.
    for size in (4, 2, 1):
        if size < factor:
            whole = cv2.resize(whole, (size * width, size * height))
    return whole


def _corners(image: np.ndarray, cells: int, margin: int) -> np.ndarray:
    """Return corners (N, 2) as float32, shuffled so that the first few cover the image."""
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
