"""Lucas–Kanade on small crops, with the checks that say whether to believe it.

The crops of all features are stacked into one strip, so that OpenCV is called once whatever their
number, and the cost does not depend on the size of the image.
"""

import functools

import cv2
import numpy as np

MARGIN = 16  # pixels around the window in a crop: how far the guess may be off
LEVELS, WIDE_LEVELS = 1, 4
MAX_ROUND_TRIP = 0.7  # pixels
MIN_LIKENESS = 0.75
MIN_CORE_LIKENESS = 0.6
MIN_CONTRAST = 1.5  # grey levels RMS
MAX_SIGMA = 1.5  # pixels
SIGMA_FLOOR = 0.03  # pixels
RESIDUAL_FACTOR = 3.0  # neighbouring residuals are alike, so they average out less than white noise
_SEARCH = 3  # pixels either way, when looking for a remembered patch
_MAX_STRIP = 256  # crops; OpenCV's remap takes images of under 2¹⁵ rows
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.01)
_WARP = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP


def track(
    earlier: np.ndarray,
    later: np.ndarray,
    starts: np.ndarray,
    guesses: np.ndarray,
    warps: np.ndarray,
    window: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Follow patches from `starts` in one image to near `guesses` in the next.

    `warps` (N, 2, 2) take offsets in the later image to the earlier one, so that a turning camera
    does not bias the result. Returns the pixels and their sigma, which is inf where it failed.
    """
    ends, sigma, textured = _track_crops(earlier, later, starts, guesses, warps, window)
    again = np.flatnonzero(np.isinf(sigma) & textured)
    if len(again):
        # The guess may have been too far off for a crop: get a better one from the whole image.
        coarse, found = _lucas_kanade(
            earlier, later, starts[again], guesses[again], window, WIDE_LEVELS
        )
        moved = np.abs(coarse - guesses[again]).max(1)
        better = found & (moved > 2) & (moved < max(later.shape))
        again, coarse = again[better], coarse[better]
        if len(again):
            retry = _track_crops(earlier, later, starts[again], coarse, warps[again], window)
            ends[again], sigma[again] = retry[:2]
    return ends, sigma


def resemblance(
    remembered: np.ndarray,
    centre: np.ndarray,
    warp: np.ndarray,
    image: np.ndarray,
    pixel: np.ndarray,
    window: int,
) -> float:
    """The best correlation of the patch at `centre` in `remembered` with those around `pixel`."""
    patch = _crops(remembered, centre[None], warp[None], window)[0]
    around = _crops(image, pixel[None], np.eye(2)[None], window + 2 * _SEARCH)[0]
    return float(cv2.matchTemplate(around, patch, cv2.TM_CCOEFF_NORMED).max())


def _crops(image: np.ndarray, centres: np.ndarray, warps: np.ndarray, side: int) -> np.ndarray:
    corners = centres - warps.sum(2) * ((side - 1) / 2)
    maps = np.concatenate([warps, corners[:, :, None]], axis=2)
    crops = np.empty((len(maps), side, side), np.uint8)
    for affine, crop in zip(maps, crops, strict=True):
        cv2.warpAffine(image, affine, (side, side), crop, _WARP, cv2.BORDER_REPLICATE)
    return crops


def _lucas_kanade(
    earlier: np.ndarray,
    later: np.ndarray,
    starts: np.ndarray,
    guesses: np.ndarray,
    window: int,
    levels: int,
) -> tuple[np.ndarray, np.ndarray]:
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        earlier,
        later,
        starts.astype(np.float32),
        guesses.astype(np.float32),
        winSize=(window, window),
        maxLevel=levels,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=1e-6,
    )
    return ends.astype(float), found[:, 0] > 0


def _track_crops(
    earlier: np.ndarray,
    later: np.ndarray,
    starts: np.ndarray,
    guesses: np.ndarray,
    warps: np.ndarray,
    window: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if len(starts) > _MAX_STRIP:
        parts = [
            _track_crops(earlier, later, starts[part], guesses[part], warps[part], window)
            for part in (slice(_MAX_STRIP), slice(_MAX_STRIP, None))
        ]
        ends, sigma, textured = (np.concatenate(pair) for pair in zip(*parts, strict=True))
        return ends, sigma, textured
    count, half = len(starts), window // 2 + MARGIN
    side = 2 * half + 1
    guesses = np.rint(guesses)
    before = _crops(earlier, starts, warps, side)
    after = _crops(later, guesses, np.broadcast_to(np.eye(2), warps.shape), side)
    strips = _without_shading(before), _without_shading(after)
    centres = np.full((count, 2), float(half))
    centres[:, 1] += side * np.arange(count)
    ends, found = _lucas_kanade(*strips, centres, centres, window, LEVELS)
    returns, found_back = _lucas_kanade(*strips[::-1], ends, centres, window, 0)
    shift = ends - centres
    round_trip = np.hypot(*(returns - centres).T)
    found &= found_back & (round_trip < MAX_ROUND_TRIP) & (np.abs(shift).max(1) < MARGIN - 1)

    columns, rows = _grid(window)
    spots = ends.astype(np.float32)
    matched = cv2.remap(
        after.reshape(-1, side).astype(np.float32),
        columns + spots[:, :1],
        rows + spots[:, 1:],
        cv2.INTER_LINEAR,
    )
    variance, textured = _judge(before, matched, window)
    sigma = np.sqrt(variance + 0.25 * round_trip**2 + SIGMA_FLOOR**2)
    return guesses + shift, np.where(found & (sigma < MAX_SIGMA), sigma, np.inf), textured


def _without_shading(crops: np.ndarray) -> np.ndarray:
    """One strip, less its local mean: changes of exposure must not read as motion."""
    strip = crops.reshape(-1, crops.shape[2])
    return cv2.addWeighted(strip, 0.8, cv2.blur(strip, (15, 15)), -0.8, 128)


@functools.cache
def _grid(window: int) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.arange(-(window // 2), window // 2 + 1, dtype=np.float32)
    columns, rows = np.meshgrid(offsets, offsets)
    return columns.ravel(), rows.ravel()


@functools.cache
def _weights(window: int) -> np.ndarray:
    """(pixels, 2): the mean over the window, and over its core."""
    columns, rows = _grid(window)
    core = np.exp(-(columns**2 + rows**2) / (2 * 3.0**2))
    return np.stack([np.full_like(core, 1 / len(core)), core / core.sum()], axis=1)


def _judge(before: np.ndarray, matched: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each match in px² (inf for a mismatch), and whether there was texture."""
    count = len(before)
    rim = before[:, MARGIN - 1 : 1 - MARGIN, MARGIN - 1 : 1 - MARGIN].astype(np.float32)
    a = rim[:, 1:-1, 1:-1].reshape(count, -1)
    gx = (rim[:, 1:-1, 2:] - rim[:, 1:-1, :-2]).reshape(count, -1)
    gy = (rim[:, 2:, 1:-1] - rim[:, :-2, 1:-1]).reshape(count, -1)
    b = matched
    products = np.array([a, b, a * a, b * b, a * b, gx * gx, gy * gy, gx * gy])
    mean_a, mean_b, aa, bb, ab, xx, yy, xy = (products @ _weights(window)).astype(float)
    aa, bb, ab = aa - mean_a**2, bb - mean_b**2, ab - mean_a * mean_b
    textured = aa[:, 0] > MIN_CONTRAST**2
    likeness = ab[:, 0] / np.sqrt(np.maximum(aa[:, 0] * bb[:, 0], 1e-6))
    # A window that is mostly background can match well while the small target in its core does not.
    core_error = aa[:, 1] + bb[:, 1] - 2 * ab[:, 1]
    core_scale = np.maximum(aa[:, 1] + bb[:, 1], 0.5 * aa[:, 0])
    alike = (likeness > MIN_LIKENESS) & (core_error < (1 - MIN_CORE_LIKENESS) * core_scale)
    # Least squares gives the covariance r² (Σ g gᵀ)⁻¹; this is half its trace. g is 2 px wide here.
    residual = aa[:, 0] * np.maximum(1 - likeness**2, 0)
    determinant = np.maximum(xx * yy - xy * xy, 1e-9)[:, 0]
    variance = (residual + 0.1) * 2 * (xx + yy)[:, 0] / (determinant * a.shape[1])
    return np.where(textured & alike, RESIDUAL_FACTOR**2 * variance, np.inf), textured
