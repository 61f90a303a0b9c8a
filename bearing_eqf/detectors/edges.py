"""Sub-pixel corners of dark squares, from curves fitted to their four edges.

Blur rounds a corner and pulls a corner detector inwards, but it leaves an edge where it is.
Points are complex numbers x + iy. NumPy does the work on pixels, and plain floats the rest.
"""

from dataclasses import dataclass

import cv2
import numpy as np

_ALONG, _ACROSS = 16, 13  # samples
_MIN_CURVED_LENGTH = 40.0  # pixels; along a shorter edge, noise outweighs the lens's bend
_SEARCH_RANGE = 4.0  # pixels searched on each side of an edge in the last round
_MIN_CELL = 1.2  # pixels
_MIN_CONTRAST = 4.0  # grey levels


def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Return the sampling basis and the least-squares weights for a strip around an edge.

    t runs along the edge and s across it, both from −1 to 1. The basis is 1, t, t² and s at each
    sample. The weights are 1, t, … t⁴, s, s t and s t², halfway between each sample and the next.
    """
    along, across = np.linspace(-0.78, 0.78, _ALONG), np.linspace(-1, 1, _ACROSS)
    t, s = np.repeat(along, _ACROSS), np.tile(across, _ALONG)
    between = s + 1 / (_ACROSS - 1)
    weights = np.array([t**n for n in range(5)] + [between * t**n for n in range(3)]) * (s < 1)
    return np.array([t**0, t, t * t, s], np.complex64), weights.T[:-1] / _ALONG


_PLACES, _WEIGHTS = _tables()


@dataclass
class _Edge:
    """An edge that lies a + b t + c t² pixels outside the straight line `middle` + t `half`."""

    middle: complex
    half: complex
    outward: complex
    cell: float  # the width of the dark border behind it
    curve: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def strip(self, reach: float) -> tuple[complex, ...]:
        """The factors of 1, t, t² and s in the points to sample."""
        (a, b, c), out = self.curve, self.outward
        return self.middle + a * out, self.half + b * out, c * out, reach * out

    def fit(self, sums: list[float], reach: float) -> None:
        """Weighted least squares, from the sums of the squared gradient under `_WEIGHTS`."""
        m0, m1, m2, m3, m4, r0, r1, r2 = sums
        a, b, c = self.curve
        ridge = 1e-6 * m0 + 1e-9
        stiffness = ridge + m0 * (_MIN_CURVED_LENGTH / (2 * abs(self.half))) ** 4 / _ALONG
        m0, r0, r1, r2 = m0 + ridge, reach * r0, reach * r1, reach * r2 - stiffness * c
        # Eliminate the change of a, then solve for those of b and c.
        bb, bc, cc = m2 + ridge - m1 * m1 / m0, m3 - m1 * m2 / m0, m4 + stiffness - m2 * m2 / m0
        r1, r2 = r1 - m1 * r0 / m0, r2 - m2 * r0 / m0
        determinant = bb * cc - bc * bc
        db, dc = (cc * r1 - bc * r2) / determinant, (bb * r2 - bc * r1) / determinant
        self.curve = a + (r0 - m1 * db - m2 * dc) / m0, b + db, c + dc


def refine_corners(
    gray: np.ndarray, squares: list[np.ndarray], cells: int
) -> list[np.ndarray | None]:
    """Refine the corners (4, 2) of clockwise squares whose border is 1 / `cells` of a side.

    The result is None for a candidate that has no dark border, such as texture that decoded by
    chance.
    """
    outlines = [_edges([complex(x, y) for x, y in square.tolist()], cells) for square in squares]
    edges = [edge for outline in outlines for edge in outline]
    if not edges:
        return [None] * len(squares)
    widest = [max(0.7 * edge.cell, 1.5) for edge in edges]
    for limit in (
        (np.inf, 2 * _SEARCH_RANGE, _SEARCH_RANGE)
        if max(widest) > 4 * _SEARCH_RANGE
        else (np.inf, _SEARCH_RANGE)
    ):
        reaches = [min(reach, limit) for reach in widest]
        values = _sample(gray, [e.strip(reach) for e, reach in zip(edges, reaches, strict=True)])
        rise = np.maximum(values[:, 1:] - values[:, :-1], 0.0)
        for edge, sums, reach in zip(
            edges, (rise * rise @ _WEIGHTS).tolist(), reaches, strict=True
        ):
            edge.fit(sums, reach)

    contrasts = iter((values[:, _ACROSS - 1 :: _ACROSS] - values[:, ::_ACROSS]).tolist())
    refined = []
    for outline in outlines:
        medians = [sorted(next(contrasts))[(_ALONG - 1) // 2] for _ in outline]
        refined.append(_corners(outline) if min(medians, default=0) > _MIN_CONTRAST else None)
    return refined


def _edges(corners: list[complex], cells: int) -> list[_Edge]:
    """Return the square's four edges, or none if its border is too thin to be seen."""
    edges = []
    for n, corner in enumerate(corners):
        half, following = (corners[n - 3] - corner) / 2, corners[n - 2] - corners[n - 3]
        outward = -1j * half / abs(half) if half else 1j
        cell = abs((following / outward).real) / cells
        if not (half and cell > _MIN_CELL):
            return []
        edges.append(_Edge(corner + half, half, outward, cell))
    return edges


def _sample(gray: np.ndarray, strips: list[tuple[complex, ...]]) -> np.ndarray:
    points = np.array(strips, np.complex64) @ _PLACES
    places = points.view(np.float32).reshape(len(strips), -1, 2)
    values = cv2.remap(gray, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return values.astype(float)


def _corners(edges: list[_Edge]) -> np.ndarray | None:
    """Intersect neighbouring edges. Return None if a corner would move implausibly far."""
    corners = []
    for n, edge in enumerate(edges):
        before, (a, b, c) = edges[n - 1], edge.curve
        move = before.half * (a - b + c) / (before.half / edge.outward).real
        move += edge.half * sum(before.curve) / (edge.half / before.outward).real
        if not abs(move) < abs(edge.half):
            return None
        corner = edge.middle - edge.half + move
        corners.append((corner.real, corner.imag))
    return np.array(corners)
