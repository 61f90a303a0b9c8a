"""A calibrated camera: pixels to and from bearings in its optical frame."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bearing_eqf.camera import lenses
from bearing_eqf.health import InputError

# Each model's lens, and how many coefficients it may have.
MODELS: dict[str, tuple[Callable[[Sequence[float]], lenses.Lens], tuple[int, ...]]] = {
    'plumb_bob': (lenses.Pinhole, (0, 4, 5)),
    'rational_polynomial': (lenses.Pinhole, (0, 8)),
    'equidistant': (lenses.Equidistant, (0, 4)),
    'omni': (lenses.Omni, (1, 5)),
    'double_sphere': (lenses.DoubleSphere, (2,)),
}
_FEW = 24  # points, up to which plain floats are quicker than NumPy
_STEP = 1e-5
_PERTURBATIONS = np.vstack([np.zeros(3), _STEP * np.eye(3)])


@dataclass(frozen=True)
class Camera:
    """A camera's image size, intrinsics and lens. Pixel (0, 0) is the top left pixel's centre.

    `distortion` is k1 k2 p1 p2 [k3] for plumb_bob, k1 k2 p1 p2 k3 k4 k5 k6 for rational_polynomial,
    k1 k2 k3 k4 for equidistant, ξ [k1 k2 p1 p2] for omni and ξ α for double_sphere.
    `rectification` is CameraInfo's R, row by row, which takes rays from the optical frame to the
    frame of a rectified image. It is empty for raw images.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = 'plumb_bob'
    distortion: tuple[float, ...] = ()
    rectification: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name in ('fx', 'fy', 'cx', 'cy'):
            object.__setattr__(self, name, float(getattr(self, name)))
        for name in ('distortion', 'rectification'):
            values = np.asarray(getattr(self, name), float)
            object.__setattr__(self, name, tuple(values.ravel().tolist()))
        fault = self._geometry_fault() or self._lens_fault()
        if fault:
            raise InputError(f'{fault}. Correct the calibration.', 'camera.invalid')

    @classmethod
    def from_field_of_view(cls, width: int, height: int, degrees: float) -> 'Camera':
        """An ideal pinhole with square pixels and this horizontal field of view."""
        if not 0 < degrees < 180:
            raise InputError(
                f'The field of view is {degrees:g}°. Give one between 0° and 180°.',
                'camera.invalid',
            )
        focal = 0.5 * width / math.tan(math.radians(degrees) / 2)
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)

    def project(self, directions: ArrayLike) -> np.ndarray:
        """(N, 3) rays of any length to (N, 2) pixels; a row is NaN where the model is not valid."""
        rays = np.asarray(directions, float).reshape(-1, 3)
        with np.errstate(all='ignore'):
            if self.rectification:
                rays = rays @ self._rotation.T
            return lenses.as_pairs(self._lens.project(rays)) * self._focal + self._centre

    def linearize(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `project` for (N, 3) unit vectors, and with ∂pixel/∂direction (N, 2, 3)."""
        if isinstance(self._lens, lenses.Pinhole) and len(directions):
            if not self.rectification:
                return self._lens.linearize(directions, self._matrix)
            pixels, jacobians = self._lens.linearize(directions @ self._rotation.T, self._matrix)
            return pixels, jacobians @ self._rotation
        pixels = self.project(directions[:, None] + _PERTURBATIONS).reshape(-1, 4, 2)
        return pixels[:, 0], (pixels[:, 1:] - pixels[:, :1]).swapaxes(1, 2) / _STEP

    def unproject(self, pixels: ArrayLike) -> np.ndarray:
        """(N, 2) pixels to (N, 3) unit vectors; a row is NaN where the model is not valid."""
        pixels, rays = np.asarray(pixels, float).reshape(-1, 2), None
        if 0 < len(pixels) <= _FEW and isinstance(self._lens, lenses.Pinhole):
            rays = self._lens.unproject_few(pixels, self._matrix)
        if rays is None:
            with np.errstate(all='ignore'):
                rays = self._lens.unproject(lenses.as_points((pixels - self._centre) / self._focal))
        return rays @ self._rotation if self.rectification else rays

    def contains(self, pixels: ArrayLike, margin: float = 0.0) -> np.ndarray:
        """Which pixels lie at least `margin` inside the outermost pixel centres. NaN does not."""
        x, y = np.asarray(pixels, float).reshape(-1, 2).T
        right, bottom = self.width - 1 - margin, self.height - 1 - margin
        return (x >= margin) & (x <= right) & (y >= margin) & (y <= bottom)

    @cached_property
    def _lens(self) -> lenses.Lens:
        return MODELS[self.model][0](self.distortion)

    @cached_property
    def _focal(self) -> np.ndarray:
        return np.array([self.fx, self.fy])

    @cached_property
    def _centre(self) -> np.ndarray:
        return np.array([self.cx, self.cy])

    @cached_property
    def _matrix(self) -> np.ndarray:
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    @cached_property
    def _rotation(self) -> np.ndarray:
        # Files round R to a few digits; the nearest rotation keeps rays at unit length.
        left, _, right = np.linalg.svd(np.reshape(self.rectification, (3, 3)))
        return left @ right

    def _geometry_fault(self) -> str:
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion, *self.rectification)
        if not all(map(math.isfinite, numbers)):
            return 'The camera has a value that is not a finite number'
        if not (self.width >= 1 and self.height >= 1):
            return f'The image size {self.width}x{self.height} is not positive'
        if not (self.fx > 0 and self.fy > 0):
            return f'The focal lengths {self.fx:g} and {self.fy:g} are not both positive'
        if self.rectification and not (
            len(self.rectification) == 9 and is_rotation(np.reshape(self.rectification, (3, 3)))
        ):
            return 'The rectification matrix R is not a rotation'
        return ''

    def _lens_fault(self) -> str:
        if self.model not in MODELS:
            return f'The lens model {self.model!r} is not one of {", ".join(MODELS)}'
        counts = MODELS[self.model][1]
        if len(self.distortion) not in counts:
            wanted = ' or '.join(str(count) for count in counts if count)
            return f'The model {self.model} takes {wanted} coefficients, not {len(self.distortion)}'
        if self.model == 'omni' and self.distortion[0] < 0:
            return 'The model omni needs xi ≥ 0'
        if self.model == 'double_sphere':
            xi, alpha = self.distortion
            if not (-1 < xi <= 1 and 0 <= alpha <= 1):
                return 'The model double_sphere needs −1 < xi ≤ 1 and 0 ≤ alpha ≤ 1'
        return ''


def is_rotation(matrix: np.ndarray) -> bool:
    """Whether a 3x3 matrix is a rotation, allowing for entries rounded to two decimals."""
    if not (np.abs(matrix) < 1.02).all():
        return False
    return bool(np.abs(matrix @ matrix.T - np.eye(3)).max() < 0.02 and np.linalg.det(matrix) > 0)
