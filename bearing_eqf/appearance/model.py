"""What a target looks like: a correlation filter for its shape, and a histogram of its colours.

The filter is no larger than the target, and the rest of the region supplies its negative examples.
That is the background-aware correlation filter of Galoogahi, Fagg and Lucey (2017). The histogram
is added as in Staple (Bertinetto et al., 2016). Boxes here are a width and a height, in cells.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from bearing_eqf.appearance import features
from bearing_eqf.appearance.features import CELL, CELLS, OFFSETS, SIZE

REGION, MIN_REGION = 4.0, 1.8  # its side, in the target's extents and in its longer sides
PEAK_SIGMA = 1 / 14  # extents: the width of the response that the filter is trained to give
PENALTY = 3.0  # ADMM's, over the features' mean power
DECAY = 0.9  # of the last filter, from which the next solution starts
COLOR_WINDOW, SURROUNDINGS = 0.25, 2.5  # in box sizes
COLOR_SHARE = 0.25  # the weight of the colours' response, when it is added to that of the shape
MOVED = 10.0  # grey levels by which a pixel must change, beyond three times the region's mean

_CENTRING = ((-1.0) ** np.add.outer(np.arange(CELLS), np.arange(CELLS // 2 + 1))).astype(np.float32)
_SAMPLES = (np.arange(SIZE // 2) - (SIZE // 2 - 1) / 2) * 2 / CELL  # where colours are, in cells
_BINS, _TO_BIN = 16**3, np.array([[256.0, 16, 1]])


class Region(NamedTuple):
    """The features of a square of the image, for a target of a given size."""

    spectra: np.ndarray
    samples: np.ndarray  # every second pixel
    colors: np.ndarray  # each sample's histogram bin
    centre: np.ndarray  # pixels
    cell: float  # pixels
    box: np.ndarray

    @classmethod
    def around(cls, image: np.ndarray, centre: np.ndarray, size: np.ndarray) -> 'Region':
        side = max(REGION * math.sqrt(size.prod()), MIN_REGION * size.max())
        pixels, cell = features.crop_region(image, centre, side), side / CELLS
        samples = cv2.resize(pixels, (SIZE // 2, SIZE // 2), interpolation=cv2.INTER_NEAREST)
        colors = samples >> 4
        if colors.ndim == 3:
            colors = cv2.transform(colors.astype(np.uint16), _TO_BIN)
        return cls(features.extract(pixels), samples, colors, centre, cell, size / cell)

    def local_mean(self, values: np.ndarray) -> np.ndarray:
        """Return at each cell the mean of the samples' values, within a part of the box's size."""
        across, down = (_window(COLOR_WINDOW * side) for side in self.box.tolist())
        return down @ values @ across.T


@dataclass(frozen=True)
class Appearance:
    """Immutable, so that one can be kept while another goes on learning."""

    spectra: np.ndarray  # the running mean of the regions
    solution: np.ndarray
    filter: np.ndarray  # the solution, scaled and conjugated to give a response of 1
    histograms: np.ndarray  # (2, bins) of the target and of its surroundings

    @classmethod
    def of(cls, region: Region) -> 'Appearance':
        return cls(0 * region.spectra, 0 * region.spectra, region.spectra, np.zeros(1)).learn(
            region, rate=1.0, steps=8
        )

    def learn(self, region: Region, rate: float, steps: int = 2) -> 'Appearance':
        """Return the model with this share of a region that is centred on the target."""
        spectra = self.spectra + np.float32(rate) * (region.spectra - self.spectra)
        histograms = self.histograms + rate * (_histograms(region) - self.histograms)
        solution = _solve(spectra, region.box, DECAY * self.solution, steps)
        peak = max(float(respond(solution.conj(), spectra).max()), 1e-6)
        return Appearance(spectra, solution, solution.conj() / np.float32(peak), histograms)

    def shape_response(self, region: Region) -> np.ndarray:
        """Return a map that is 1 where the region has the shape that was learnt."""
        return respond(self.filter, region.spectra)

    def color_response(self, region: Region) -> tuple[np.ndarray, float]:
        """Return a map that is 0 for the surroundings' colours, and its value for the target's."""
        is_target = _is_target(self.histograms)
        of_target, of_surroundings = self.histograms @ is_target
        mean = region.local_mean(is_target.take(region.colors))
        return mean - float(of_surroundings), max(float(of_target - of_surroundings), 0.1)


def respond(conjugate_filter: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Return the correlation (CELLS, CELLS), with no shift at the middle."""
    return features.inverse(np.add.reduce(conjugate_filter * spectra) * _CENTRING)


def motion_response(region: Region, earlier: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return where the region differs from the earlier frame by more than the camera's motion.

    That keeps a moving target from sliding on to the background behind it.
    """
    centre = region.centre - shift - 0.5 * region.cell / CELL  # of every second pixel
    before = features.crop_region(earlier, centre, region.cell * CELLS, SIZE // 2)
    if before.shape != region.samples.shape:
        return np.zeros((CELLS, CELLS))
    change = cv2.absdiff(region.samples, before)
    change = change if change.ndim == 2 else cv2.cvtColor(change, cv2.COLOR_BGR2GRAY)
    has_moved = np.minimum(change / np.float32(MOVED + 3 * change.mean()), 1)
    return region.local_mean(has_moved - has_moved.mean())


def gaussian(centre: np.ndarray, sigma: float) -> np.ndarray:
    """Return a map of height 1. The centre (x, y) counts from the map's middle, in cells."""
    across, down = np.exp(-0.5 * ((OFFSETS - centre[:, None]) / sigma) ** 2)
    return np.outer(down, across)


def find_peak(response: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the maximum's place (x, y) from the map's middle, interpolated, and its height."""
    row, column = (1 + index for index in divmod(int(response[1:-1, 1:-1].argmax()), CELLS - 2))
    place = []
    for index, line in ((column, response[row]), (row, response[:, column])):
        before, top, after = line[index - 1 : index + 2].tolist()
        shift = 0.5 * (before - after) / min(before - 2 * top + after, -1e-9)
        place.append(index - CELLS // 2 + min(max(shift, -1), 1))
    return np.array(place), float(response[row, column])


def _solve(spectra: np.ndarray, box: np.ndarray, solution: np.ndarray, steps: int) -> np.ndarray:
    """Take steps of ADMM, which alternates between fitting the response and cutting to the box."""
    peak = gaussian(np.zeros(2), PEAK_SIGMA * math.sqrt(box.prod())).astype(np.float32)
    wanted = features.spectrum(peak) * _CENTRING
    across, down = np.clip(box[:, None] / 2 + 0.5 - np.abs(OFFSETS + 0.5), 0, 1)
    support, conjugate = np.outer(down, across).astype(np.float32), spectra.conj()
    power = np.add.reduce(spectra.real**2 + spectra.imag**2)
    gain, dual = 1 / (PENALTY * float(power.mean()) + 1e-6 + power), np.zeros_like(solution)
    for _ in range(steps):
        start = solution - dual  # the Sherman–Morrison formula solves each frequency
        fitted = start + spectra * ((wanted - np.add.reduce(conjugate * start)) * gain) + dual
        solution = features.spectrum(support * features.inverse(fitted))
        dual = fitted - solution
    return solution


def _is_target(histograms: np.ndarray) -> np.ndarray:
    """Return for each colour the probability that it is the target's."""
    return (histograms[0] / (histograms.sum(0) + 1e-4)).astype(np.float32)


def _histograms(region: Region) -> np.ndarray:
    x, y = 2 * _SAMPLES / region.box[0], 2 * _SAMPLES[:, None] / region.box[1]
    distance = np.maximum(abs(x), abs(y))
    masks = np.maximum(1 - x * x - y * y, 0), (distance > 1) & (distance < SURROUNDINGS)
    bins = region.colors.ravel()
    return np.array([np.bincount(bins, m.ravel(), _BINS) / max(m.sum(), 1e-9) for m in masks])


@functools.lru_cache(maxsize=8)
def _window(sigma: float) -> np.ndarray:
    """Return the matrix that takes a Gaussian mean of the colour samples at each cell."""
    weights = np.exp(-0.5 * ((OFFSETS[:, None] - _SAMPLES) / max(sigma, 0.25)) ** 2)
    return (weights / weights[CELLS // 2].sum()).astype(np.float32)
