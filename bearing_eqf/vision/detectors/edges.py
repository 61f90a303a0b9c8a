"""Sub-pixel corners of dark squares, from curves fitted to their four edges.

Blur rounds a corner and pulls a corner detector inwards, but it leaves an edge where it is.
Points are complex numbers x + iy here, which halves the number of array operations.
"""

import cv2
import numpy as np

_ALONG = np.linspace(-0.78, 0.78, 16)  # places on an edge that runs from -1 to 1
_POWERS = np.vander(_ALONG, 3, increasing=True)
_ENDS = np.vander([-1.0, 1.0], 3, increasing=True)
_ACROSS = np.linspace(-1, 1, 13)
_MOMENTS = np.vander((_ACROSS[1:] + _ACROSS[:-1]) / 2, 2, increasing=True)
_PREVIOUS = np.array([3, 0, 1, 2])
_NEXT = np.array([1, 2, 3, 0])
_RIDGE = 1e-6 * np.eye(3)
_BENDING = np.diag([0, 0, 40.0**4])  # under 40 pixels, noise outweighs the bend that a lens gives
_REACH = 4.0  # pixels searched on each side of an edge in the last round
_MIN_CELL = 1.2  # pixels
_MIN_CONTRAST = 4.0  # grey levels


def refine_corners(
    gray: np.ndarray, corners: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """Better corners (M, 4, 2) for clockwise squares whose border is 1 / `cells` of a side.

    Also says which (M,) are dark squares indeed, and not texture that happened to decode.
    """
    start = corners @ (1, 1j)
    half = (start[:, _NEXT] - start) / 2
    half_length = np.abs(half)
    outward = -1j * half / half_length
    on_edge = start[..., None] + half[..., None] * (1 + _ALONG)
    cell = np.abs((half[:, _NEXT] / outward).real) * (2 / cells)  # measured across each edge
    stiffness = _RIDGE + _BENDING / (2 * half_length[..., None, None]) ** 4

    # Each edge lies a + b t + c t² outside the given one, at the place t.
    offsets = np.zeros(on_edge.shape)
    widest = np.maximum(0.7 * cell, 1.5)[..., None]
    middle = [np.minimum(widest, 2 * _REACH)] if widest.max() > 4 * _REACH else []
    for reach in (widest, *middle, np.minimum(widest, _REACH)):
        across = offsets[..., None] + reach[..., None] * _ACROSS
        profiles = _sample(gray, on_edge[..., None] + across * outward[..., None, None])
        shift, weight = _steepest(profiles)
        weighted = _POWERS.T * weight[..., None, :]
        curve = np.linalg.solve(
            weighted @ _POWERS + stiffness, weighted @ (offsets + reach * shift)[..., None]
        )[..., 0]
        offsets = curve @ _POWERS.T

    # A corner slides along each of its two edges until it meets the other's curve.
    ends = curve @ _ENDS.T
    before = half[:, _PREVIOUS]
    move = before * ends[..., 0] / (before / outward).real
    move += half * ends[:, _PREVIOUS, 1] / (half / outward[:, _PREVIOUS]).real
    refined = (start + move).view(float).reshape(-1, 4, 2)

    lighter = (profiles[..., -1] - profiles[..., 0] > _MIN_CONTRAST).sum(-1)
    sound = (lighter > _ALONG.size / 2) & (cell > _MIN_CELL) & (np.abs(move) < half_length)
    return refined, sound.all(-1)


def _sample(gray: np.ndarray, points: np.ndarray) -> np.ndarray:
    places = points.astype(np.complex64).view(np.float32).reshape(len(points), -1, 2)
    values = cv2.remap(gray, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return values.reshape(points.shape).astype(float)


def _steepest(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each profile turns from dark to light, from -1 to 1, and how much that counts."""
    moments = np.maximum(profiles[..., 1:] - profiles[..., :-1], 0) ** 2 @ _MOMENTS
    strength = moments[..., 0] + 1e-9
    return moments[..., 1] / strength, strength / strength.max(-1, keepdims=True)
