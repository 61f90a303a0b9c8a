"""What a target looks like, as its detections have shown it, and where a view resembles that.

A view is a square picture of the target and its surroundings. It has the same number of pixels
whatever the target's size, so one 8 pixels wide is treated like one that fills half the image.
"""

from typing import NamedTuple

import cv2
import numpy as np

VIEW, CELLS = 64, 32  # pixels across a view, and cells across a map of it
MARGIN = 1.4  # a view is wider and higher than the box by this many times the box's extent
MEMORY = 0.3  # the share of the newest detection in what is learnt
RIDGE = 0.1  # of the mean power: keeps the filter from learning the noise in faint frequencies
PEAK = 0.09  # extents: the standard deviation of the response that the shape filter is taught
FAINT = 6.0  # grey levels per two pixels: edges count less as they get fainter than this
CORE = 0.25  # of the box: the standard deviation of the window in which colours count
TIE = 0.04  # a score that is lower by this much is e times less likely

_ANGLES = np.arange(4) * np.pi / 4
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).astype(np.float32)
_TAPER = np.outer(*[np.hanning(CELLS + 2)[1:-1]] * 2).astype(np.float32)
_OFFSETS = (np.arange(CELLS, dtype=np.float32) - (CELLS - 1) / 2) / CELLS
_PIXELS = (np.arange(VIEW) - (VIEW - 1) / 2) / VIEW
_APART = np.square(_OFFSETS[:, None] - _PIXELS).astype(np.float32)
_BINS, _TO_BIN = 16**3, np.array([[256.0, 16, 1]])
_EACH = np.ones(CELLS, np.float32)
_MEAN = np.full((CELLS**2, 1), CELLS**-2, np.float32)
_FOURIER = np.fft.fft(np.eye(CELLS)).astype(np.complex64)
_ALONG_ROWS = _FOURIER[:, : CELLS // 2 + 1].copy().view(np.float32)  # real and imaginary in turn
_ALONG_COLUMNS_BACK = _FOURIER.conj()
# The inverse along the rows, where each frequency but the first and last stands for two.
_UNFOLD = _FOURIER[: CELLS // 2 + 1].conj() * np.float32(2 / CELLS**2)
_UNFOLD[[0, -1]] /= 2


class View(NamedTuple):
    """A view, prepared for comparison."""

    gray: np.ndarray  # (VIEW, VIEW)
    edges: np.ndarray  # (4, CELLS, CELLS / 2 + 1) spectra of the edges in four directions
    colors: np.ndarray  # (VIEW, VIEW) each pixel's bin


def prepared(pixels: np.ndarray) -> View:
    """From a grey or BGR picture of VIEW × VIEW pixels."""
    if pixels.ndim == 2:
        gray, colors = pixels, pixels >> 3
    else:
        gray = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
        # As a product in NumPy, this is large enough for OpenBLAS to start threads, which spin.
        colors = cv2.transform((pixels >> 4).astype(np.uint16), _TO_BIN)
    slopes = np.empty((2, VIEW, VIEW), np.float32)
    for x in (1, 0):
        cv2.Sobel(gray, cv2.CV_32F, x, 1 - x, slopes[1 - x], ksize=1)
    # `cv2.magnitude` rounds by where its arrays lie in memory, so a replay would not repeat.
    strength = np.sqrt(np.add.reduce(slopes * slopes))
    # Each direction takes the edges within 45° of it, in proportion to the local contrast.
    along = _DIRECTIONS.dot(slopes.reshape(2, -1))
    np.abs(along, out=along)
    along -= 0.7 * strength.ravel()
    edges = _halved(np.maximum(along, 0, out=along).reshape(-1, VIEW)).reshape(-1, CELLS, CELLS)
    contrast = cv2.blur(_halved(strength), (5, 5)) + FAINT
    edges = np.minimum(edges / (0.3 * contrast), 1)
    edges -= edges.reshape(len(edges), -1).dot(_MEAN)[:, None]
    return View(gray, _spectrum(edges * _TAPER), colors)


def bump(centre: tuple[float, float] | np.ndarray, width: np.ndarray) -> np.ndarray:
    """A map of a Gaussian of height 1. Lengths are shares of the view, from its middle."""
    scaled = (_OFFSETS - np.array(centre, np.float32)[:, None]) / width.astype(np.float32)[:, None]
    lines = np.exp(-0.5 * scaled * scaled)
    return lines[1:].T.dot(lines[:1])


def summit(scores: np.ndarray) -> np.ndarray:
    """Where a map is highest, between its cells."""
    row, column = (1 + index for index in divmod(int(scores[1:-1, 1:-1].argmax()), CELLS - 2))
    place = []
    for index, line in ((column, scores[row]), (row, scores[:, column])):
        before, top, after = line[index - 1 : index + 2].tolist()
        shift = 0.5 * (before - after) / min(before - 2 * top + after, -1e-9)
        place.append((index - (CELLS - 1) / 2 + min(max(shift, -1), 1)) / CELLS)
    return np.array(place)


def scatter(scores: np.ndarray, place: np.ndarray, unit: np.ndarray) -> float:
    """How far from `place` the cells lie that score about as well as the best, per axis."""
    odds = np.exp((scores - scores.max()) / TIE)
    columns, rows = _EACH.dot(odds), odds.dot(_EACH)
    x, y = np.square((_OFFSETS - place[:, None]) / unit[:, None])
    return float((columns.dot(x) + rows.dot(y)) / (2 * rows.dot(_EACH))) ** 0.5


class Likeness:
    """A correlation filter for the target's shape, and a histogram of its colours.

    Only detections teach it. A model that learnt from its own matches would adopt an occluder.
    """

    def __init__(self) -> None:
        self.lessons = 0
        self.backdrop = 0.0  # what the surroundings score by colour
        self._sums: list[np.ndarray] = []

    def learn(self, view: View, box: np.ndarray, extent: np.ndarray) -> None:
        """Take a view that has the target in its middle, with its box and extent as shares (2,)."""
        wanted = _spectrum(bump((0, 0), PEAK * extent))
        x, y = 2 * _PIXELS / box[0], 2 * _PIXELS[:, None] / box[1]
        regions = np.maximum(1 - x * x - y * y, 0), np.maximum(abs(x), abs(y)) > 1
        bins = view.colors.ravel()
        fresh = [
            wanted * view.edges.conj(),
            (view.edges.real**2 + view.edges.imag**2).sum(0),
            *(np.bincount(bins, region.ravel() / region.sum(), _BINS) for region in regions),
        ]
        self.lessons += 1
        share = max(MEMORY, 1 / self.lessons)
        pairs = zip(self._sums or fresh, fresh, strict=True)
        self._sums = cross, power, inside, around = [a + share * (b - a) for a, b in pairs]
        # The least-squares filter that answers the views with `wanted`, frequency by frequency.
        self._filter = (cross / (power + RIDGE * power.mean() + 1e-9)).astype(np.complex64)
        self._is_target = (inside / (inside + around + 1e-4)).astype(np.float32)
        self.backdrop = float(around.dot(self._is_target))
        self._across, self._down = map(_window, (CORE * box).tolist())

    def maps(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """How well the target would fit at each cell, up to about 1: by shape, and by colour."""
        shape = _ALONG_COLUMNS_BACK.dot(np.add.reduce(self._filter * view.edges)).dot(_UNFOLD).real
        return shape, self._down.dot(self._is_target.take(view.colors)).dot(self._across.T)


def _window(width: float) -> np.ndarray:
    """(CELLS, VIEW): takes a line of pixels to its Gaussian mean about each cell."""
    weights = np.exp(_APART * np.float32(-0.5 / width**2))
    return weights / weights[CELLS // 2].sum()


def _halved(pixels: np.ndarray) -> np.ndarray:
    return cv2.resize(pixels, (CELLS, len(pixels) // 2), interpolation=cv2.INTER_AREA)


def _spectrum(maps: np.ndarray) -> np.ndarray:
    """`np.fft.rfft2` as two products, which at this size are several times quicker."""
    rows = maps.reshape(-1, CELLS).dot(_ALONG_ROWS).view(np.complex64)
    return _FOURIER @ rows.reshape(*maps.shape[:-1], -1)
