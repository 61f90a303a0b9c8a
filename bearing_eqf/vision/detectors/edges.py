"""Sub-pixel corners of dark squares, from curves fitted to their four edges.

Blur rounds a corner and pulls a corner detector inwards, but it leaves an edge where it is.
"""

import cv2
import numpy as np

_ALONG = np.linspace(-0.78, 0.78, 16)  # places on an edge that runs from -1 to 1
_POWERS = np.vander(_ALONG, 3, increasing=True)
_ENDS = np.vander([-1.0, 1.0], 3, increasing=True)
_ACROSS = np.linspace(-1, 1, 13)
_BETWEEN = (_ACROSS[1:] + _ACROSS[:-1]) / 2
_PREVIOUS = [3, 0, 1, 2]
_NEXT = [1, 2, 3, 0]
_BENDING_LENGTH = 40.0  # pixels; on shorter edges, noise outweighs the bend that a lens gives


def refine_corners(gray: np.ndarray, corners: np.ndarray, cells: int) -> np.ndarray:
    """Better corners (M, 4, 2) for clockwise squares whose border is 1 / `cells` of a side."""
    half = (corners[:, _NEXT] - corners) / 2
    length = 2 * np.hypot(half[..., 0], half[..., 1])
    outward = half[..., ::-1] * (2, -2) / length[..., None]
    on_edge = (corners + half)[:, :, None] + _ALONG[:, None] * half[:, :, None]
    cell = np.abs((half[:, _NEXT] * outward).sum(-1)) * 2 / cells  # measured across each edge
    stiffness = np.zeros((*length.shape, 3, 3)) + 1e-6 * np.eye(3)
    stiffness[..., 2, 2] += (_BENDING_LENGTH / length) ** 4

    # Each edge lies a + b t + c t² outside the given one, at the place t.
    offsets = np.zeros(on_edge.shape[:-1])
    for most in (np.inf, 6.0, 4.0):
        reach = np.clip(0.7 * cell, 1.5, most)[..., None]
        shift, weight = _steepest(gray, on_edge, outward, offsets, reach)
        weighted = _POWERS.T * weight[..., None, :]
        curve = np.linalg.solve(
            weighted @ _POWERS + stiffness, weighted @ (offsets + shift)[..., None]
        )[..., 0]
        offsets = curve @ _POWERS.T

    # A corner moves by the d with n · d = offset, for both edges that meet there.
    ends = curve @ _ENDS.T
    normals = np.stack([outward, outward[:, _PREVIOUS]], -2)
    wanted = np.stack([ends[..., 0], ends[:, _PREVIOUS, 1]], -1)
    return corners + np.linalg.solve(normals, wanted[..., None])[..., 0]


def _steepest(
    gray: np.ndarray,
    on_edge: np.ndarray,
    outward: np.ndarray,
    offsets: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """How far beyond `offsets` the image turns from dark to light, and the weight of each place."""
    across = offsets[..., None] + reach[..., None] * _ACROSS
    x, y = (
        (on_edge[..., axis, None] + across * outward[..., axis, None, None])
        .astype(np.float32)
        .reshape(-1, _ALONG.size * _ACROSS.size)
        for axis in (0, 1)
    )
    profiles = cv2.remap(gray, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    profiles = profiles.reshape(across.shape).astype(float)
    rise = np.maximum(profiles[..., 1:] - profiles[..., :-1], 0) ** 2
    strength = rise @ np.ones(_BETWEEN.size) + 1e-9
    return reach * (rise @ _BETWEEN) / strength, strength / strength.max(-1, keepdims=True)
