"""The epipolar constraint, which tests a rotation of the camera without knowing the depths.

After derotation, a static point's rays a (before) and b (after) lie in one plane with the
direction of translation t. The distance from that constraint, in radians, is

    r = t · (a × b) / d,    d² = 1 − ((t · a)² + (t · b)²) / 2.

Each pair has its own t. Under pure rotation any t will do, and a planar scene is no special case,
because t is only ever fitted for a given rotation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bearing_eqf.geometry import so3, sphere
from bearing_eqf.rig.solver.resumable import Resumable

_SAMPLES = 8
_NEAR_EPIPOLE = 1e-3  # added to d², which is 0 straight ahead
_MIN_MISFIT = 1e-6  # radians
# A pair's misfit is the distance r below which a third of its corners lie. The other corners may be
# on something that moves.
_STATIC_FRACTION = 1 / 3
_OUTLIER = 6.0  # in units of the misfit; about 2.6 σ of normal noise


@dataclass(frozen=True)
class Linearized:
    """Each pair's robust cost ½ xᵀ H x + gᵀ x, with t eliminated.

    x holds the perturbation δ of the rotation R exp(δ), and then K unknowns that change the rays.
    """

    hessian: np.ndarray  # (P, 3 + K, 3 + K)
    gradient: np.ndarray  # (P, 3 + K)
    distances: np.ndarray  # (P, N) radians
    misfit: np.ndarray  # (P,) radians


class Epipolar:
    """The constraint on `count` pairs. It keeps their directions of translation between calls."""

    def __init__(self, count: int) -> None:
        self._translation = np.tile(sphere.E3, (count, 1))
        self._random = np.random.default_rng(0)
        self._rotations = np.eye(3)
        self._translation_by_rotation = np.zeros((count, 3, 3))

    def linearize(
        self, rays: np.ndarray, rotations: np.ndarray, derivatives: Sequence[np.ndarray] = ()
    ) -> Linearized:
        """Improve each t for the (P, 3, 3) rotations, and linearise the cost about them.

        `rays` is (2, P, N, 3), before and after. Each entry of `derivatives` is the derivative of
        `rays` with respect to one further unknown.
        """
        a, b = rays[0] @ rotations, rays[1]
        normals = sphere.cross_many(a, b)
        turned = so3.vee(so3.transpose(self._rotations) @ rotations)
        self._translation = sphere.normalize(
            self._translation + so3.rotate(self._translation_by_rotation, turned)
        )
        self._resample_translation(a, b, normals)
        t = self._translation[:, :, None]
        ta, tb = a @ t, b @ t
        d = _denominator(ta, tb)
        r = normals @ t / d
        distances = np.abs(r[..., 0])
        misfit = _lower_quantile(distances)
        # ∂r/∂δ = (t (a · b) − b (t · a)) / d,   ∂r/∂t = (a × b) / d + r (a t·a + b t·b) / (2 d²)
        by_rotation = self._translation[:, None] * sphere.dot(a, b) - b * ta
        tangents = sphere.frame(self._translation)[:, :2]
        by_translation = (normals + r / (2 * d) * (a * ta + b * tb)) @ so3.transpose(tangents)
        # d dr = da · (b × t) − db · (a × t)
        across = so3.skew(self._translation)
        by_rays = [
            sphere.dot(da @ rotations, b @ across) - sphere.dot(db, a @ across)
            for da, db in derivatives
        ]
        # Geman–McClure weights. No pair counts as more exact than the typical one.
        scale = np.maximum(misfit, np.sort(misfit)[len(misfit) // 2])[:, None, None]
        rows = np.concatenate([by_translation, by_rotation, *by_rays, r * d], -1)
        rows /= d * (scale + r * r / (_OUTLIER**2 * scale))
        moments = so3.transpose(rows) @ rows
        solved = np.linalg.solve(moments[:, :2, :2] + 1e-3 * np.eye(2), moments[:, :2, 2:])
        reduced = moments[:, 2:, 2:] - moments[:, 2:, :2] @ solved
        step = -so3.transpose(tangents) @ solved
        self._rotations, self._translation_by_rotation = rotations, step[..., :3]
        self._translation = self._translation + step[..., -1]
        return Linearized(reduced[:, :-1, :-1], reduced[:, :-1, -1], distances, misfit)

    def _resample_translation(self, a: np.ndarray, b: np.ndarray, normals: np.ndarray) -> None:
        """Draw candidates for t from two corners each, as RANSAC does. Keep a far better one."""
        first, second = self._random.integers(normals.shape[1], size=(2, _SAMPLES))
        present = self._translation[:, None]
        guesses = sphere.cross_many(normals[:, first], normals[:, second]) + 1e-20 * present
        t = sphere.normalize(np.concatenate([present, guesses], 1))
        d = _denominator(t @ so3.transpose(a), t @ so3.transpose(b))
        misfit = _lower_quantile(np.abs(t @ so3.transpose(normals)) / d)
        misfit[:, 0] *= 0.7
        self._translation = t[np.arange(len(t)), misfit.argmin(1)]


def fit_pure_rotations(rays: np.ndarray) -> np.ndarray:
    """Return the rotation vectors (P, 3) that fit the rays if the camera does not translate.

    Parallax biases them.
    """
    a, b = rays
    distance = np.linalg.norm(a - b, axis=-1)
    middle = [(distance.shape[1] - 1) // 2, distance.shape[1] // 2]  # quicker than `np.median`
    for _ in range(5):
        scale = np.sort(distance)[:, middle].sum(1, keepdims=True) / 2 + _MIN_MISFIT
        weights = (1 + (distance / scale) ** 2) ** -2
        rotations = nearest_rotation(so3.transpose(a * weights[..., None]) @ b)
        distance = np.linalg.norm(a @ rotations - b, axis=-1)
    return so3.log(rotations)


def refine_rotations(
    rays: np.ndarray, turns: np.ndarray, steps: int
) -> Resumable[tuple[np.ndarray, np.ndarray]]:
    """Fit each pair's rotation and translation to its rays, starting from `turns`.

    Returns the rotation vectors (P, 3) and the misfits (P,), both in radians.
    """
    epipolar, rotations = Epipolar(len(turns)), so3.exp(turns)
    for _ in range(steps):
        yield
        cost = epipolar.linearize(rays, rotations)
        rotations = rotations @ so3.exp(newton_step(cost.hessian, cost.gradient))
    return so3.log(rotations), cost.misfit


def typical(misfits: np.ndarray) -> float:
    """The geometric mean, which a few outlying pairs hardly change."""
    return float(np.exp(np.log(misfits).mean()))


def newton_step(hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return −H⁻¹ g over the leading axes, damped in directions that H does not determine."""
    damping = (1e-9 * hessian + 1e-6) * np.eye(hessian.shape[-1])
    return -np.linalg.solve(hessian + damping, gradient[..., None])[..., 0]


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """The R that maximises tr(Rᵀ matrix), over leading axes."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def _denominator(ta: np.ndarray, tb: np.ndarray) -> np.ndarray:
    """Return d. It is clamped because a poor trial rig can give rays that are longer than 1."""
    return np.sqrt(np.maximum(1 - 0.5 * (ta * ta + tb * tb), 0) + _NEAR_EPIPOLE)


def _lower_quantile(distances: np.ndarray) -> np.ndarray:
    rank = int(_STATIC_FRACTION * distances.shape[-1])
    return np.maximum(np.partition(distances, rank, axis=-1)[..., rank], _MIN_MISFIT)
