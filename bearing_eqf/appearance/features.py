"""Image features for the correlation filter: histograms of oriented gradients, and colours."""

import cv2
import numpy as np

from bearing_eqf.camera.crop import warp_crop

CELL, CELLS = 4, 36  # pixels across a cell, and cells across a region
SIZE = CELL * CELLS
OFFSETS = np.arange(CELLS, dtype=np.float32) - CELLS // 2  # of each cell of a response, in cells
ORIENTATIONS = 12  # over a whole turn
CLIP = 0.6  # of a normalised bin, so that one strong edge cannot outweigh the rest
CONTRAST_FLOOR = 15.0  # in the sum of a cell's gradients: fainter edges count less
COLOR_WEIGHTS = np.array([0.6, 3.0, 3.0], np.float32) / 255  # of Y, Cr and Cb

_HALF = CELLS * 2
_CELL_OF_PIXEL = (np.arange(SIZE)[:, None] // 2 * _HALF + np.arange(SIZE) // 2) * ORIENTATIONS
_TAPER = np.outer(*[np.hanning(CELLS + 2)[1:-1]] * 2).astype(np.float32)
_FOURIER = np.fft.fft(np.eye(CELLS)).astype(np.complex64)
_ALONG_ROWS = _FOURIER[:, : CELLS // 2 + 1].copy().view(np.float32)  # real and imaginary in turn
_BACK = _FOURIER.conj()
_UNFOLD = _BACK[: CELLS // 2 + 1] * np.float32(2 / CELLS**2)
_UNFOLD[[0, -1]] /= 2
_UNFOLD_REAL = np.stack([_UNFOLD.real, -_UNFOLD.imag], 1).reshape(-1, CELLS)


def crop_region(image: np.ndarray, centre: np.ndarray, side: float, size: int = SIZE) -> np.ndarray:
    """Return the square of this side round `centre`, resampled to `size` pixels."""
    pixels, scale = np.empty((size, size, *image.shape[2:]), np.uint8), side / size
    warp_crop(image, centre.tolist(), [[scale, 0], [0, scale]], pixels)
    return pixels


def spectrum(maps: np.ndarray) -> np.ndarray:
    """`np.fft.rfft2` as two products, which keep single precision on every NumPy."""
    rows = maps.reshape(-1, CELLS).dot(_ALONG_ROWS).view(np.complex64)
    return _FOURIER @ rows.reshape(*maps.shape[:-1], -1)


def inverse(spectra: np.ndarray) -> np.ndarray:
    """The inverse of `spectrum`."""
    return (_BACK @ spectra).view(np.float32) @ _UNFOLD_REAL


def extract(pixels: np.ndarray) -> np.ndarray:
    """Return the spectra (channels, CELLS, CELLS / 2 + 1) of a grey or BGR picture."""
    gray = pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    across, down = (cv2.Sobel(gray, cv2.CV_32F, x, 1 - x, ksize=1) for x in (1, 0))
    strength = np.sqrt(across * across + down * down)
    bins = (cv2.phase(across, down) * np.float32(ORIENTATIONS / (2 * np.pi)) + 0.5).astype(np.intp)
    bins[bins == ORIENTATIONS] = 0
    fine = np.bincount((_CELL_OF_PIXEL + bins).ravel(), strength.ravel(), _HALF**2 * ORIENTATIONS)
    cells = 4 * cv2.pyrDown(fine.astype(np.float32).reshape(_HALF, _HALF, -1))
    signed = np.ascontiguousarray(cells.transpose(2, 0, 1))
    unsigned = signed[: ORIENTATIONS // 2] + signed[ORIENTATIONS // 2 :]
    energy = cv2.blur(np.add.reduce(unsigned * unsigned), (3, 3))
    scale = 1 / np.sqrt(energy + CONTRAST_FLOOR**2)
    edges = np.minimum(np.concatenate([signed, unsigned]) * scale, CLIP)
    small = cv2.resize(pixels, (CELLS, CELLS), interpolation=cv2.INTER_AREA)
    if small.ndim == 2:
        small = cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)
    colors = (cv2.cvtColor(small, cv2.COLOR_BGR2YCrCb) * COLOR_WEIGHTS).transpose(2, 0, 1)
    maps = np.concatenate([edges, colors])
    maps -= maps.mean((1, 2), keepdims=True)
    return spectrum(maps * _TAPER)
