"""Lucas–Kanade on small crops, with forward-backward and correlation checks.

The crops of all features are stacked into one strip, so that OpenCV is called once whatever their
number, and the cost does not depend on the size of the image. What is left to do for each patch is
done in plain floats, which for a few features is much quicker than NumPy.
"""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from bearing_eqf.camera.crop import warp_crop

MAX_FORWARD_BACKWARD_ERROR = 0.7  # pixels
MIN_CORRELATION = 0.75
MIN_CORE_CORRELATION = 0.6
MIN_CONTRAST = 1.5  # grey levels RMS
SIGMA_FLOOR = 0.03  # pixels
RESIDUAL_FACTOR = 3.0  # neighbouring residuals are alike, so they average out less than white noise
_MEAN_WINDOW = (15, 15)  # pixels over which the mean is taken out
_CORE = 3.0  # pixels: the standard deviation of the weights in a window's core
_SEARCH = 3  # pixels either way, when looking for a remembered patch
_WIDE_LEVELS = 4
_MAX_STRIP = 32  # crops; more would fall out of the processor's cache
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.01)

Point = list[float]


class Patch(NamedTuple):
    """A patch to track from one image into another. Positions are in pixels."""

    start: Point  # in the earlier image
    guess: Point  # in the later one
    warp: list[list[float]]  # 2×2, from offsets in the later image to offsets in the earlier one
    precise: bool = False  # whether the guess is probably within a pixel


class Match(NamedTuple):
    """Where a patch was found, and the standard deviation of that position, in pixels."""

    end: Point
    sigma: float  # inf if it was not found
    textured: bool


class _SearchRange(NamedTuple):
    margin: int  # pixels around the window in a crop
    levels: int  # of the pyramid, above the image
    shift: float  # the farthest from the guess that a match is believed


_NEAR, _FAR = _SearchRange(8, 0, 2.0), _SearchRange(16, 1, 15.0)


def track(earlier: np.ndarray, later: np.ndarray, patches: list[Patch], window: int) -> list[Match]:
    """Track each patch: near a precise guess first, then farther away, then in the whole image."""
    matches = [Match(patch.guess, math.inf, True) for patch in patches]
    for search, anywhere in ((_NEAR, False), (_FAR, False), (_FAR, True)):
        pending = {
            row: patch
            for row, (patch, match) in enumerate(zip(patches, matches, strict=True))
            if match.sigma == math.inf and match.textured and (patch.precise or search is _FAR)
        }
        if not pending and search is _FAR:
            break
        if anywhere:
            pending = _with_new_guesses(earlier, later, pending, window)
        rows = list(pending)
        while rows:
            part, rows = rows[:_MAX_STRIP], rows[_MAX_STRIP:]
            found = _track_strip(earlier, later, [pending[row] for row in part], window, search)
            for row, match in zip(part, found, strict=True):
                matches[row] = match
    return matches


def best_correlation(earlier: np.ndarray, later: np.ndarray, patch: Patch, window: int) -> float:
    """The patch's highest normalised cross-correlation within a few pixels of its guess."""
    wanted = np.empty((window, window), np.uint8)
    warp_crop(earlier, patch.start, patch.warp, wanted)
    around = cv2.getRectSubPix(later, (window + 2 * _SEARCH,) * 2, patch.guess)
    return cv2.minMaxLoc(cv2.matchTemplate(around, wanted, cv2.TM_CCOEFF_NORMED))[1]


def _with_new_guesses(
    earlier: np.ndarray, later: np.ndarray, patches: dict[int, Patch], window: int
) -> dict[int, Patch]:
    """The patches for which a pyramid of the whole image suggests another place."""
    starts, guesses = np.array([p[:2] for p in patches.values()], np.float32).swapaxes(0, 1)
    ends, found = lucas_kanade(earlier, later, starts.copy(), guesses, window, _WIDE_LEVELS)
    height, width = later.shape
    return {
        row: patch._replace(guess=end)
        for (row, patch), end, good in zip(patches.items(), ends.tolist(), found, strict=True)
        if good and 0 < end[0] < width and 0 < end[1] < height and math.dist(end, patch.guess) > 2
    }


def lucas_kanade(
    earlier: np.ndarray,
    later: np.ndarray,
    starts: np.ndarray,
    guesses: np.ndarray,
    window: int,
    levels: int,
) -> tuple[np.ndarray, list[int]]:
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        earlier,
        later,
        starts,
        guesses.copy(),
        winSize=(window, window),
        maxLevel=levels,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=1e-6,
    )
    return ends, found.ravel().tolist()


def _track_strip(
    earlier: np.ndarray, later: np.ndarray, patches: list[Patch], window: int, search: _SearchRange
) -> list[Match]:
    count, side = len(patches), window + 2 * search.margin
    # Starts are not rounded: a sharp patch matched to an interpolated one drifts steadily.
    origins = [(round(patch.guess[0]), round(patch.guess[1])) for patch in patches]
    crops = np.empty((2, count, side, side), np.uint8)
    for row, patch in enumerate(patches):
        warp_crop(earlier, patch.start, patch.warp, crops[0, row])
        cv2.getRectSubPix(later, (side, side), origins[row], crops[1, row])
    # Changes of exposure must not read as motion, so the local mean is taken out.
    raw = crops.reshape(-1, side)
    even = cv2.addWeighted(raw, 0.8, cv2.blur(raw, _MEAN_WINDOW), -0.8, 128)
    before, after = even[: count * side], even[count * side :]
    centres = _centres(side)[:count]
    ends, found = lucas_kanade(before, after, centres, centres, window, search.levels)
    returns, found_back = lucas_kanade(after, before, ends, centres, window, 0)

    shifts, errors = (ends - centres).tolist(), (returns - centres).tolist()
    near = [max(abs(x), abs(y)) < search.shift for x, y in shifts]
    spots = [(x, y) if good else (0.0, 0.0) for (x, y), good in zip(shifts, near, strict=True)]
    matches = []
    for row, moments in enumerate(_moments(crops, spots, window)):
        variance, textured = _match_variance(moments, window)
        error = math.hypot(*errors[row])
        sigma = math.sqrt(variance + 0.25 * error**2 + SIGMA_FLOOR**2)
        good = found[row] and found_back[row] and near[row] and error < MAX_FORWARD_BACKWARD_ERROR
        end = [origins[row][0] + spots[row][0], origins[row][1] + spots[row][1]]
        matches.append(Match(end, sigma if good else math.inf, textured))
    return matches


@functools.cache
def _centres(side: int) -> np.ndarray:
    return np.array([(side // 2, side // 2 + side * n) for n in range(_MAX_STRIP)], np.float32)


@functools.cache
def _regions(window: int) -> np.ndarray:
    """(2, 1, pixels): weights for the mean over the window, and over its core."""
    y, x = np.mgrid[:window, :window].reshape(2, -1) - window // 2
    weights = np.array([np.ones(window**2), np.exp(-(x * x + y * y) / (2 * _CORE**2))])
    return (weights / weights.sum(1, keepdims=True))[:, None].astype(np.float32)


def _moments(crops: np.ndarray, shifts: list[tuple[float, float]], window: int) -> list:
    """For each patch and region, the 5×5 mean products of 1, a, b, and a's x and y differences.

    a is the patch and b what it was matched to.
    """
    count, half = len(shifts), crops.shape[2] // 2
    rim = slice(half - window // 2 - 1, half + window // 2 + 2)
    a = crops[0, :, rim, rim].astype(np.float32)
    values = np.empty((count, 5, window, window), np.float32)
    values[:, 0], values[:, 1] = 1, a[:, 1:-1, 1:-1]
    for row, (x, y) in enumerate(shifts):
        centre = (half + x, half + y)
        cv2.getRectSubPix(crops[1, row], (window, window), centre, values[row, 2], cv2.CV_32F)
    np.subtract(a[:, 1:-1, 2:], a[:, 1:-1, :-2], out=values[:, 3])
    np.subtract(a[:, 2:, 1:-1], a[:, :-2, 1:-1], out=values[:, 4])
    values = values.reshape(count, 1, 5, -1)
    weighted = (values * _regions(window)).reshape(count, 10, -1)
    return (weighted @ values[:, 0].swapaxes(1, 2)).reshape(count, 2, 25).tolist()


def _covariances(m: list[float]) -> tuple[float, float, float]:
    """Of a with a, b with b, and a with b, from one region's moments."""
    return m[6] - m[1] * m[1], m[12] - m[2] * m[2], m[7] - m[1] * m[2]


def _match_variance(moments: list[list[float]], window: int) -> tuple[float, bool]:
    """The variance of a match in px² (inf for a mismatch), and whether there was texture."""
    whole, core = moments
    aa, bb, ab = _covariances(whole)
    if aa < MIN_CONTRAST**2:
        return math.inf, False
    correlation = ab / math.sqrt(max(aa * bb, 1e-6))
    # A window that is mostly background can match well while the small target in its core does not.
    core_aa, core_bb, core_ab = _covariances(core)
    core_error = (core_aa + core_bb - 2 * core_ab) / max(core_aa + core_bb, 0.5 * aa)
    if correlation < MIN_CORRELATION or core_error > 1 - MIN_CORE_CORRELATION:
        return math.inf, True
    # Least squares gives the covariance r² (Σ g gᵀ)⁻¹; this is half its trace. g is 2 px wide here.
    xx, xy, yy = whole[18], whole[19], whole[24]
    residual = aa * max(1 - correlation**2, 0) + 0.1
    variance = residual * 2 * (xx + yy) / (max(xx * yy - xy * xy, 1e-9) * window**2)
    return RESIDUAL_FACTOR**2 * variance, True
