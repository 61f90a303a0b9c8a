"""Lens models: rays (N, 3) to and from points of the normalised image plane.

A point is the complex number w = x + iy, which halves the number of array operations. Each model
is one-to-one on its domain and gives NaN outside it. Callers silence NumPy's warnings.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import cv2
import numpy as np

_TOLERANCE = 1e-9  # on the normalised plane: a millionth of a pixel at f = 1000
_NEWTON_STEPS = 30
_TABLE_SIZE = 4096
_NAN = complex(np.nan, np.nan)
_IDENTITY, _ORIGIN = np.eye(3), np.zeros(3)
# OpenCV 5 merged undistortPointsIter into undistortPoints.
_UNDISTORT = getattr(cv2, 'undistortPointsIter', cv2.undistortPoints)
_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 0.1 * _TOLERANCE)


class Lens(Protocol):
    """`project` takes rays of any length; `unproject` gives unit rays."""

    def project(self, rays: np.ndarray) -> np.ndarray: ...

    def unproject(self, points: np.ndarray) -> np.ndarray: ...


def as_points(pairs: np.ndarray) -> np.ndarray:
    """(N, 2) real to (N,) complex."""
    return np.ascontiguousarray(pairs).view(complex)[:, 0]


def as_pairs(points: np.ndarray) -> np.ndarray:
    """(N,) complex to (N, 2) real."""
    return np.ascontiguousarray(points).view(float).reshape(-1, 2)


def _rays(across: np.ndarray, along: np.ndarray) -> np.ndarray:
    rays = np.empty((len(across), 3))
    rays[:, 0], rays[:, 1], rays[:, 2] = across.real, across.imag, along
    return rays


class _Series:
    """1 + c₁ s + c₂ s² + …, and its derivative."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        self._value = [1.0, *np.trim_zeros(np.array(coefficients), 'b').tolist()]
        self._slope = [n * c for n, c in enumerate(self._value)][1:] or [0.0]

    def value(self, s: np.ndarray) -> np.ndarray:
        return self._horner(self._value, s)

    def slope(self, s: np.ndarray) -> np.ndarray:
        return self._horner(self._slope, s)

    @staticmethod
    def _horner(coefficients: list, s: np.ndarray) -> np.ndarray:
        total = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            total = total * s + coefficient
        return total


def _leading(good: np.ndarray) -> slice:
    """The entries before the first one that is not good, and at least one."""
    return slice(len(good) if good.all() else max(int(np.argmin(good)), 1))


class RadialTangential:
    """OpenCV's distortion k1 k2 p1 p2 [k3 [k4 k5 k6]], up to the radius where it folds back."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        k1, k2, p1, p2, k3, k4, k5, k6 = self.coefficients = np.pad(
            np.array(coefficients, float), (0, 8 - len(coefficients))
        )
        self._upper, self._lower = _Series([k1, k2, k3]), _Series([k4, k5, k6])
        self._p = complex(p2, p1)
        self._absent = not self.coefficients.any()
        # The Jacobian's eigenvalues are g and g + 2 r² g′, each changed by at most 6 |p| r.
        radii = np.tan(np.linspace(0, np.pi / 2, _TABLE_SIZE, endpoint=False))
        gain, slope = self._gain(radii**2), self._gain_slope(radii**2)
        regular = _leading(np.minimum(gain, gain + 2 * radii**2 * slope) > 6 * abs(self._p) * radii)
        self._table = (radii * gain)[regular], radii[regular]
        self.max_square = radii[regular][-1] ** 2
        # Where each of OpenCV's iterations at least halves the error, its result needs no check.
        change = np.abs(2 * radii**2 * slope) + 6 * abs(self._p) * radii * (1 + 1 / np.abs(gain))
        converges = _leading((change < 0.5 * gain) & (radii < 10))
        self.convergence_radius = 0.9 * float(
            min(radii[converges][-1], (radii * gain)[converges][-1])
        )

    def _gain(self, square: np.ndarray) -> np.ndarray:
        return self._upper.value(square) / self._lower.value(square)

    def _gain_slope(self, square: np.ndarray) -> np.ndarray:
        change = self._upper.slope(square) - self._gain(square) * self._lower.slope(square)
        return change / self._lower.value(square)

    def distort(self, w: np.ndarray) -> np.ndarray:
        """w g(r²) + 2 p r² + p̄ w², with r = |w| and p = p2 + i p1."""
        square = np.abs(w) ** 2
        if not self._absent:
            w = w * (self._gain(square) + self._p.conjugate() * w) + 2 * self._p * square
        return np.where(square <= self.max_square, w, _NAN)

    def undistort(self, points: np.ndarray) -> np.ndarray:
        """OpenCV's fixed-point iteration where it converges, and Newton's method elsewhere."""
        if self._absent or not len(points):
            return self.distort(points)
        pairs = as_pairs(points)[:, None]
        pairs = _UNDISTORT(pairs, _IDENTITY, self.coefficients, R=None, P=None, criteria=_CRITERIA)
        w = as_points(pairs[:, 0])
        done = np.abs(self.distort(w) - points) < _TOLERANCE
        if not done.all():
            w[~done] = self._newton(points[~done])
        return w

    def _newton(self, points: np.ndarray) -> np.ndarray:
        result = np.full(len(points), _NAN)
        radius = np.abs(points) + 1e-300
        w = points * (0.999 * np.interp(radius, *self._table) / radius)
        active = np.arange(len(points))
        for _ in range(_NEWTON_STEPS):
            error = points[active] - self.distort(w)
            size = np.abs(error)
            result[active[size < _TOLERANCE]] = w[size < _TOLERANCE]
            going = size >= _TOLERANCE  # false for NaN: such a point has left the domain
            if not going.any():
                break
            active, w, error = active[going], w[going], error[going]
            # d distort = a dw + b dw̄, with a = g + r² g′ + 4 Re(p̄ w) and b = w² g′ + 2 p w
            square = np.abs(w) ** 2
            slope = self._gain_slope(square)
            a = self._gain(square) + square * slope + 4 * (self._p.conjugate() * w).real
            b = w * (w * slope + 2 * self._p)
            w = w + (a * error - b * error.conj()) / (a * a - np.abs(b) ** 2)
        return result


class Pinhole:
    """w = distort((x + iy) / z), for z > 0."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        self._distortion = RadialTangential(coefficients)

    def project(self, rays: np.ndarray) -> np.ndarray:
        return self._distortion.distort(as_points(rays[:, :2]) / np.maximum(rays[:, 2], 0.0))

    def unproject_few(self, pixels: np.ndarray, matrix: np.ndarray) -> np.ndarray | None:
        """Unproject a few pixels (N, 2) quickly. Return None if the iteration may not converge."""
        coefficients, limit = self._distortion.coefficients, self._distortion.convergence_radius
        (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
        if not all(math.hypot((x - cx) / fx, (y - cy) / fy) < limit for x, y in pixels.tolist()):
            return None
        pairs = _UNDISTORT(
            pixels[:, None], matrix, coefficients, R=None, P=None, criteria=_CRITERIA
        )
        rays = []
        for x, y in pairs.reshape(-1, 2).tolist():
            z = 1 / math.hypot(x, y, 1.0)
            rays += [x * z, y * z, z]
        return np.array(rays).reshape(-1, 3)

    def linearize(self, rays: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixels for the camera `matrix` and their Jacobians, from one call. N may not be 0."""
        coefficients, limit = self._distortion.coefficients, float(self._distortion.max_square)
        rays = np.ascontiguousarray(rays, float)
        pixels, slopes = cv2.projectPoints(rays, _ORIGIN, _ORIGIN, matrix, coefficients)
        pixels, jacobians = pixels.reshape(-1, 2), slopes.reshape(len(rays), 2, -1)[..., 3:6]
        for row, (x, y, z) in enumerate(rays.tolist()):
            if not (z > 0 and x * x + y * y <= limit * z * z):
                pixels[row] = jacobians[row] = np.nan
        return pixels, jacobians

    def unproject(self, points: np.ndarray) -> np.ndarray:
        w = self._distortion.undistort(points)
        z = 1 / np.hypot(np.abs(w), 1.0)
        return _rays(w * z, z)


class Equidistant:
    """|w| = θ (1 + k1 θ² + k2 θ⁴ + k3 θ⁶ + k4 θ⁸), for as long as that grows and θ < π."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        self._gain = _Series(coefficients)
        self._slope = _Series([(2 * n + 3) * k for n, k in enumerate(coefficients)])
        angles = np.linspace(0, np.pi, _TABLE_SIZE, endpoint=False)
        angles = angles[_leading(self._slope.value(angles**2) * np.ones_like(angles) > 0)]
        self._table = self._radius(angles), angles
        self._max_angle = angles[-1]

    def _radius(self, angle: np.ndarray) -> np.ndarray:
        return angle * self._gain.value(angle * angle)

    def project(self, rays: np.ndarray) -> np.ndarray:
        across = as_points(rays[:, :2])
        sine = np.abs(across)
        angle = np.arctan2(sine, rays[:, 2])
        valid = (angle <= self._max_angle) & (sine + np.abs(rays[:, 2]) > 0)
        return np.where(valid, across * (self._radius(angle) / (sine + 1e-300)), _NAN)

    def unproject(self, points: np.ndarray) -> np.ndarray:
        radius = np.abs(points)
        angle = np.interp(radius, *self._table, right=np.nan)
        for _ in range(_NEWTON_STEPS):
            error = radius - self._radius(angle)
            if not (np.abs(error) > _TOLERANCE).any():
                break
            angle += error / self._slope.value(angle * angle)
        return _rays(points * (np.sin(angle) / (radius + 1e-300)), np.cos(angle))


def _horizon(xi: float) -> float:
    """Seen from (0, 0, −ξ), the unit sphere is one-to-one where z is above this."""
    return -xi if xi <= 1 else -1 / xi


def _onto_sphere(across: np.ndarray, along: np.ndarray | float, xi: float) -> np.ndarray:
    """Where the ray m from (0, 0, −ξ) leaves the unit sphere: |s m − ξ e₃| = 1."""
    square = np.abs(across) ** 2
    s = (along * xi + np.sqrt(along**2 + (1 - xi * xi) * square)) / (along**2 + square)
    return _rays(s * across, s * along - xi)


class Omni:
    """The unified model, with ξ k1 k2 p1 p2: w = distort((x + iy) / (z + ξ |ray|))."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        self._xi = coefficients[0]
        self._distortion = RadialTangential(coefficients[1:])

    def project(self, rays: np.ndarray) -> np.ndarray:
        across, z = as_points(rays[:, :2]), rays[:, 2]
        length = np.hypot(np.abs(across), z)
        w = np.where(z > _horizon(self._xi) * length, across / (z + self._xi * length), _NAN)
        return self._distortion.distort(w)

    def unproject(self, points: np.ndarray) -> np.ndarray:
        return _onto_sphere(self._distortion.undistort(points), 1.0, self._xi)


class DoubleSphere:
    """With ξ α: w = (x + iy) / (α d + (1 − α) z′), where z′ = z + ξ |ray|, d = |(x, y, z′)|."""

    def __init__(self, coefficients: Sequence[float]) -> None:
        self._xi, self._alpha = coefficients
        # The second step is the unified model with ξ = α / (1 − α).
        self._horizon = _horizon(self._alpha / (1 - self._alpha + 1e-300))

    def project(self, rays: np.ndarray) -> np.ndarray:
        across = as_points(rays[:, :2])
        radius = np.abs(across)
        z = rays[:, 2] + self._xi * np.hypot(radius, rays[:, 2])
        d = np.hypot(radius, z)
        w = across / (self._alpha * d + (1 - self._alpha) * z)
        return np.where(z > self._horizon * d, w, _NAN)

    def unproject(self, points: np.ndarray) -> np.ndarray:
        alpha, square = self._alpha, np.abs(points) ** 2
        z = (1 - alpha**2 * square) / (alpha * np.sqrt(1 - (2 * alpha - 1) * square) + 1 - alpha)
        return _onto_sphere(points, z, self._xi)
