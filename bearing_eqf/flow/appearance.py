"""A target's appearance model, trained on its detections, and its response to a search region.

A search region is a square picture of the target and its surroundings. It has the same number of
pixels whatever the target's size, so a target 8 pixels wide is treated like one that fills half the
image. A target's extent is the side of a square with the area of its box.
"""

from typing import NamedTuple

import cv2
import numpy as np

REGION_SIZE, CELLS = 64, 32  # pixels across a search region, and cells across a response map
MARGIN = 1.4  # a region is wider and higher than the box by this many extents
LEARNING_RATE = 0.3  # the weight of the newest detection in the model
RIDGE = 0.1  # of the mean power: keeps the filter from learning the noise in faint frequencies
PEAK_SIGMA = 0.09  # extents: the standard deviation of the correlation filter's desired response
CONTRAST_FLOOR = 6.0  # grey levels per two pixels: edges count less as they get fainter than this
COLOR_WINDOW = 0.25  # of the box: the standard deviation of the window in which colours count
TEMPERATURE = 0.04  # a score that is lower by this much is e times less likely

_ANGLES = np.arange(4) * np.pi / 4
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).astype(np.float32)
_TAPER = np.outer(*[np.hanning(CELLS + 2)[1:-1]] * 2).astype(np.float32)
_OFFSETS = (np.arange(CELLS, dtype=np.float32) - (CELLS - 1) / 2) / CELLS
_PIXELS = (np.arange(REGION_SIZE) - (REGION_SIZE - 1) / 2) / REGION_SIZE
_SQUARED_DISTANCES = np.square(_OFFSETS[:, None] - _PIXELS).astype(np.float32)
_BINS, _TO_BIN = 16**3, np.array([[256.0, 16, 1]])
_ONES = np.ones(CELLS, np.float32)
_MEAN = np.full((CELLS**2, 1), CELLS**-2, np.float32)
_FOURIER = np.fft.fft(np.eye(CELLS)).astype(np.complex64)
_ALONG_ROWS = _FOURIER[:, : CELLS // 2 + 1].copy().view(np.float32)  # real and imaginary in turn
_ALONG_COLUMNS_BACK = _FOURIER.conj()
# The inverse along the rows, where each frequency but the first and last stands for two.
_UNFOLD = _FOURIER[: CELLS // 2 + 1].conj() * np.float32(2 / CELLS**2)
_UNFOLD[[0, -1]] /= 2


class SearchRegion(NamedTuple):
    """The image features of a search region."""

    gray: np.ndarray  # (REGION_SIZE, REGION_SIZE)
    edges: np.ndarray  # (4, CELLS, CELLS / 2 + 1) spectra of the edges in four directions
    colors: np.ndarray  # (REGION_SIZE, REGION_SIZE) each pixel's histogram bin


def extract_features(pixels: np.ndarray) -> SearchRegion:
    """Compute the features of a grey or BGR picture that is REGION_SIZE pixels square."""
    if pixels.ndim == 2:
        gray, colors = pixels, pixels >> 3
    else:
        gray = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
        # As a product in NumPy, this is large enough for OpenBLAS to start threads, which spin.
        colors = cv2.transform((pixels >> 4).astype(np.uint16), _TO_BIN)
    gradients = np.empty((2, REGION_SIZE, REGION_SIZE), np.float32)
    for x in (1, 0):
        cv2.Sobel(gray, cv2.CV_32F, x, 1 - x, gradients[1 - x], ksize=1)
    # `cv2.magnitude` rounds by where its arrays lie in memory, so a replay would not repeat.
    strength = np.sqrt(np.add.reduce(gradients * gradients))
    # Each direction takes the edges within 45° of it, in proportion to the local contrast.
    along = _DIRECTIONS.dot(gradients.reshape(2, -1))
    np.abs(along, out=along)
    along -= 0.7 * strength.ravel()
    edges = _halved(np.maximum(along, 0, out=along).reshape(-1, REGION_SIZE)).reshape(
        -1, CELLS, CELLS
    )
    contrast = cv2.blur(_halved(strength), (5, 5)) + CONTRAST_FLOOR
    edges = np.minimum(edges / (0.3 * contrast), 1)
    edges -= edges.reshape(len(edges), -1).dot(_MEAN)[:, None]
    return SearchRegion(gray, _spectrum(edges * _TAPER), colors)


def gaussian_map(centre: tuple[float, float] | np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return a map of a Gaussian of height 1.

    Lengths are fractions of the region, and `centre` is measured from its middle.
    """
    scaled = (_OFFSETS - np.array(centre, np.float32)[:, None]) / width.astype(np.float32)[:, None]
    lines = np.exp(-0.5 * scaled * scaled)
    return lines[1:].T.dot(lines[:1])


def find_peak(scores: np.ndarray) -> np.ndarray:
    """Return a map's interpolated maximum (2,), as a fraction of the region from its middle."""
    row, column = (1 + index for index in divmod(int(scores[1:-1, 1:-1].argmax()), CELLS - 2))
    place = []
    for index, line in ((column, scores[row]), (row, scores[:, column])):
        before, top, after = line[index - 1 : index + 2].tolist()
        shift = 0.5 * (before - after) / min(before - 2 * top + after, -1e-9)
        place.append((index - (CELLS - 1) / 2 + min(max(shift, -1), 1)) / CELLS)
    return np.array(place)


def peak_spread(scores: np.ndarray, place: np.ndarray, unit: np.ndarray) -> float:
    """Return the RMS distance per axis from `place` of the cells that score nearly the best.

    The distance is in multiples of `unit` (2,).
    """
    odds = np.exp((scores - scores.max()) / TEMPERATURE)
    columns, rows = _ONES.dot(odds), odds.dot(_ONES)
    x, y = np.square((_OFFSETS - place[:, None]) / unit[:, None])
    return float((columns.dot(x) + rows.dot(y)) / (2 * rows.dot(_ONES))) ** 0.5


class AppearanceModel:
    """A correlation filter for the target's shape, and a histogram of its colours.

    It is trained on detections only. Trained on its own matches, it would drift on to an occluder.
    """

    def __init__(self) -> None:
        self.updates = 0
        self._sums: list[np.ndarray] = []

    def update(self, region: SearchRegion, box: np.ndarray, extent: np.ndarray) -> None:
        """Train on a region that is centred on the target.

        `box` (2,) and `extent` (2,) are fractions of the region's width and height.
        """
        desired = _spectrum(gaussian_map((0, 0), PEAK_SIGMA * extent))
        x, y = 2 * _PIXELS / box[0], 2 * _PIXELS[:, None] / box[1]
        masks = np.maximum(1 - x * x - y * y, 0), np.maximum(abs(x), abs(y)) > 1
        bins = region.colors.ravel()
        fresh = [
            desired * region.edges.conj(),
            (region.edges.real**2 + region.edges.imag**2).sum(0),
            *(np.bincount(bins, mask.ravel() / mask.sum(), _BINS) for mask in masks),
        ]
        self.updates += 1
        rate = max(LEARNING_RATE, 1 / self.updates)
        pairs = zip(self._sums or fresh, fresh, strict=True)
        self._sums = cross, power, inside, around = [a + rate * (b - a) for a, b in pairs]
        # The least-squares filter whose response to the regions is `desired`, frequency by
        # frequency.
        self._filter = (cross / (power + RIDGE * power.mean() + 1e-9)).astype(np.complex64)
        self._is_target = (inside / (inside + around + 1e-4)).astype(np.float32)
        self._trained_background, self._around = float(around.dot(self._is_target)), masks[1]
        self._across, self._down = map(_window, (COLOR_WINDOW * box).tolist())

    def responses(self, region: SearchRegion) -> tuple[np.ndarray, np.ndarray]:
        """Return the shape and colour responses, each (CELLS, CELLS) with values up to about 1."""
        shape = (
            _ALONG_COLUMNS_BACK.dot(np.add.reduce(self._filter * region.edges)).dot(_UNFOLD).real
        )
        return shape, self._down.dot(self._is_target.take(region.colors)).dot(self._across.T)

    def background_score(self, region: SearchRegion) -> float:
        """Return the surroundings' colour score, as it was or as it is now, whichever is lower.

        Much of a box shows the background, so a new background lowers the target's score as well.
        """
        now = float(self._is_target.take(region.colors[self._around]).mean())
        return min(self._trained_background, now)


def _window(width: float) -> np.ndarray:
    """Return the (CELLS, REGION_SIZE) matrix that takes a Gaussian mean of pixels at each cell."""
    weights = np.exp(_SQUARED_DISTANCES * np.float32(-0.5 / width**2))
    return weights / weights[CELLS // 2].sum()


def _halved(pixels: np.ndarray) -> np.ndarray:
    return cv2.resize(pixels, (CELLS, len(pixels) // 2), interpolation=cv2.INTER_AREA)


def _spectrum(maps: np.ndarray) -> np.ndarray:
    """`np.fft.rfft2` as two products, which at this size are several times quicker."""
    rows = maps.reshape(-1, CELLS).dot(_ALONG_ROWS).view(np.complex64)
    return _FOURIER @ rows.reshape(*maps.shape[:-1], -1)
