"""The pose of a flat target of known shape, from the filtered bearings of its corners.

OpenCV's PnP gives the start, and the mirrored tilt that a flat target always offers. From there a
weighted fit follows each output, so that corners count by their σ and an outlier is left out.
The pad's frame has x right and y up as printed, and z towards the viewer.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.rows import match
from bearing_eqf.observer.data.samples import Estimate, Status
from bearing_eqf.target import pnp

_SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2  # in OpenCV's order
_MIN_SIGMA = 0.0005  # rad
_OUTLIER = 2.5  # σ, at which a corner counts a quarter
_REJECTED = 0.01  # of a corner's weight
_FADE_IN = 0.5  # s in which a new corner gains its weight, so that a hand-over makes no step
# A distant pad hardly shows its tilt, so that has a prior of what it was in the gyro's still frame.
_TILT_DETECTED, _TILT_HELD, _TILT_WITHOUT_GYRO = 0.03, 0.003, 0.3  # rad
_TILT_MEMORY = 0.1  # s
_RECHECK_NS = 100_000_000
_MIRRORED = math.cos(0.2)  # how far off the other tilt must be
_FLIP = 3.0  # the log odds that it needs
_MISFIT = 0.15  # of a marker's side: corners this far from their places contradict the layout
_MISFIT_CHECKS = 3


class PadPose(NamedTuple):
    """The pad at one instant, in the optical frame."""

    rotation: np.ndarray  # from the pad's frame
    position: np.ndarray  # of its origin
    velocity: np.ndarray  # v̄ of its origin
    sigma: float  # of the origin's bearing
    rows: np.ndarray  # of its corners in the estimate
    directions: np.ndarray  # of those, with any outlier put back in its place
    ranges: np.ndarray


class Pad:
    """`ids` are those of the corners, in fours, and `points` (N, 3) their places on the pad."""

    def __init__(self, ids: np.ndarray, points: np.ndarray) -> None:
        order = np.argsort(ids)
        self.ids, self._points = ids[order], points[order]
        corners = self._points.reshape(-1, 4, 3)
        self._sides = np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).repeat(4)
        self.misfit = ''  # what contradicts the layout, for as long as that holds
        self._misfits = self._misfit_corners = 0
        self._ages, self._robust_weights = np.zeros(len(ids)), np.ones(len(ids))
        self._pose: pnp.Pose | None = None  # in the still frame
        self._normal = sphere.E3
        self._stamp_ns = self._rechecked_ns = 0
        self._flip_log_odds = 0.0

    @classmethod
    def of_markers(cls, markers: Sequence[float]) -> 'Pad':
        """From the value of target.markers."""
        number, side, x, y = np.reshape(markers, (-1, 4)).T[..., None]
        points = side[..., None] * _SQUARE + np.stack([x, y, 0 * x], -1)
        return cls((4 * number.astype(np.int64) + np.arange(4)).ravel(), points.reshape(-1, 3))

    @classmethod
    def of_rectangle(cls, ids: np.ndarray, width: float, height: float) -> 'Pad':
        """With its origin in the middle. The corners go clockwise from the top left."""
        return cls(ids, _SQUARE * (width, height, 0))

    def locate(self, estimate: Estimate, attitude: np.ndarray) -> PadPose | None:
        """None while it is lost or contradicts its layout. `attitude` leads to the still frame."""
        rows, seen = match(self.ids, estimate.ids)
        dt, self._stamp_ns = abs(estimate.stamp_ns - self._stamp_ns) * 1e-9, estimate.stamp_ns
        self._ages = (self._ages + min(dt, 0.1) + 1e-6) * seen
        rows, points = rows[seen], self._points[seen]
        if len(rows) < (3 if self._pose else 4):
            self._pose = None
            return None
        rays, velocity = (
            estimate.directions[rows] @ attitude.T,
            estimate.velocity[rows] @ attitude.T,
        )
        sigma = np.hypot(estimate.sigma[rows], _MIN_SIGMA)
        detected = estimate.status[rows] == Status.DETECTED
        count = int(np.count_nonzero(detected))
        is_due = not 0 <= estimate.stamp_ns - self._rechecked_ns < _RECHECK_NS
        if not self._pose or (is_due and count >= 4):
            chosen = detected | (count < 4)
            self._choose_solution(points[chosen], rays[chosen], sigma[chosen])

        tilt_sigma = (
            (_TILT_DETECTED if count else _TILT_HELD) if estimate.has_gyro else _TILT_WITHOUT_GYRO
        )
        fade = np.minimum(self._ages[seen] / min(self._ages.max(), _FADE_IN), 1)
        weights, prior = (fade / sigma) ** 2, self._normal / tilt_sigma**2
        if self._pose and is_due and len(rows) == 4 and self._robust_weights.min() < _REJECTED:
            # At first it is unclear which of four corners is the outlier, so choose again.
            self._robust_weights[seen] = pnp.weights_without_outlier(
                self._pose, points, rays, weights, prior
            )
        weights *= self._robust_weights[seen]
        fit = self._pose and pnp.refine(self._pose, points, rays, velocity, weights, prior)
        self._rechecked_ns = estimate.stamp_ns if is_due else self._rechecked_ns
        self._pose = fit.pose if fit else None
        if not fit:
            if is_due and count >= 4:
                self._check_layout(self.ids[seen][detected], count)
            return None
        if count or not estimate.has_gyro:
            change = min(dt / _TILT_MEMORY, 1) * (fit.pose.normal - self._normal)
            self._normal = sphere.normalize(self._normal + change)

        places = fit.pose.places(points)
        ranges = np.sqrt(sphere.dot(places, places))
        residuals = places / ranges - rays
        squares = sphere.dot(residuals, residuals)[:, 0]
        inlier = 1 / (1 + squares / (_OUTLIER * sigma) ** 2)
        self._robust_weights[seen], self._robust_weights[~seen] = inlier**2 + 1e-9, 1
        if is_due:
            allowed = _MISFIT * self._sides[seen] / ranges[:, 0] + 3 * sigma
            self._check_layout(self.ids[seen][detected & (squares > allowed**2)], count)
        if self._misfits:
            return None
        held = sphere.normalize(rays + residuals * (1 - inlier[:, None]) ** 2) @ attitude
        motion = (
            attitude.T @ fit.pose.rotation,
            fit.pose.position @ attitude,
            fit.velocity @ attitude,
        )
        # The corners' errors are mostly common to all, so more of them are no surer than the best.
        return PadPose(*motion, max(fit.sigma, float(sigma.min())), rows, held, ranges[:, 0])

    def _choose_solution(self, points: np.ndarray, rays: np.ndarray, sigma: np.ndarray) -> None:
        """Start, or change to the mirrored tilt once that has fitted better for a while."""
        poses = pnp.solutions(points, rays)
        if self._pose and len(poses) == 2:
            normal = self._pose.normal
            poses = other, near = sorted(poses, key=lambda pose: float(pose.normal @ normal))
            evidence = math.log(
                near.misfit(points, rays, sigma) / other.misfit(points, rays, sigma)
            )
            self._flip_log_odds = 0.9 * self._flip_log_odds + evidence * (
                other.normal @ normal < _MIRRORED
            )
        if poses and (not self._pose or self._flip_log_odds > _FLIP):
            self._pose, self._normal, self._flip_log_odds = poses[0], poses[0].normal, 0.0
            self._robust_weights[:] = 1

    def _check_layout(self, off: np.ndarray, count: int) -> None:
        """One of `count` corners may be `off`, but not two. The result stands until as many fit."""
        if len(off) > 1:
            self._misfits, self._misfit_corners = (
                min(self._misfits + 1, _MISFIT_CHECKS),
                int(count),
            )
            if self._misfits == _MISFIT_CHECKS:
                self.misfit = f'features {off.tolist()} are not where the others put them'
        elif not self.misfit:
            self._misfits = 0
        elif count >= self._misfit_corners:
            self._misfits -= 1
            self.misfit = self.misfit if self._misfits else ''
