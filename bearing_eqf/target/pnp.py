"""The pose of a flat target from the rays to its points: P = R p + t."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from bearing_eqf.geometry import so3, sphere

_EYE = np.eye(3)
_DAMPING = 1e-3 * np.eye(6)  # for points that coincide
_FACING = np.diag([1.0, -1.0, -1.0])  # turns the target to the camera, where PnP is most exact


class Pose(NamedTuple):
    rotation: np.ndarray
    position: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        return self.rotation[:, 2]

    def places(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation.T + self.position

    def misfit(self, points: np.ndarray, rays: np.ndarray, sigma: np.ndarray) -> float:
        """Of the shape alone, with a floor so that two good fits count alike."""
        residuals = sphere.normalize(self.places(points)) - rays
        return float(np.mean(((residuals - residuals.mean(0)) / sigma[:, None]) ** 2)) + 0.01


class Refined(NamedTuple):
    """A pose, and v̄ and σ of the bearing of its origin."""

    pose: Pose
    velocity: np.ndarray
    sigma: float


def solutions(points: np.ndarray, rays: np.ndarray) -> list[Pose]:
    """OpenCV's two poses, the better first. They are mirrored about the line of sight.

    It is solved in a camera that looks at the target, so any lens will do.
    """
    view = sphere.frame(sphere.normalize(rays.sum(0) + 1e-12))
    seen = rays @ view.T
    if not seen[:, 2].min() > 0.05:
        return []
    try:
        _, turns, places, _ = cv2.solvePnPGeneric(
            points @ _FACING, seen[:, :2] / seen[:, 2:], _EYE, None, flags=cv2.SOLVEPNP_IPPE
        )
    except cv2.error:  # the points coincide or lie in a line
        return []
    return [
        Pose(view.T @ so3.exp(turn) @ _FACING, place @ view)
        for turn, place in zip(np.reshape(turns, (-1, 3)), np.reshape(places, (-1, 3)), strict=True)
        if np.isfinite(turn + place).all()
    ]


def refine(
    pose: Pose,
    points: np.ndarray,
    rays: np.ndarray,
    velocity: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
) -> Refined | None:
    """Weighted Gauss–Newton, or None if that fails. `velocity` is the rays' v̄.

    The normal is drawn towards `prior`, whose length is the weight of that.
    """
    across, prior_weight = _EYE - rays[:, :, None] * rays[:, None], math.hypot(*prior)
    for _ in range(8):
        # Each point's place must have no part across its ray: Π P / |P| = 0.
        places = pose.places(points)
        depths = sphere.dot(places, rays)
        if not depths.min() > 0:
            return None
        by_turn = across @ so3.skew(pose.position - places)
        slopes = np.concatenate([across, by_turn], 2) / depths[..., None]
        wanted = np.stack([rays - places / depths, velocity], -1).reshape(-1, 2)
        weighted = (slopes * weights[:, None, None]).reshape(-1, 6).T
        information, sums = weighted @ slopes.reshape(-1, 6), weighted @ wanted
        information[3:, 3:] += prior_weight * (_EYE - pose.normal[:, None] * pose.normal)
        sums[3:, 0] += sphere.cross(pose.normal, prior)
        covariance = np.linalg.inv(information + _DAMPING)
        step, motion = (covariance @ sums).T
        rotation = so3.orthonormalize(so3.exp(step[3:]) @ pose.rotation)
        pose = Pose(rotation, pose.position + step[:3])
        distance = math.hypot(*pose.position)
        if math.hypot(*step[:3]) < 0.01 * distance and math.hypot(*step[3:]) < 0.03:
            sight, spread = pose.position / distance, covariance[:3, :3]
            sigma = math.sqrt(max(spread.trace() - sight @ spread @ sight, 0) / 2) / distance
            return Refined(pose, sphere.project(sight, motion[:3]) / distance, sigma)
    return None


def weights_without_outlier(
    pose: Pose, points: np.ndarray, rays: np.ndarray, weights: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """Factors for the weights: nearly 0 for the point that the others fit best without."""

    def cost(kept: np.ndarray) -> float:
        if not (fit := refine(pose, points, rays, 0 * rays, kept * weights, prior)):
            return math.inf
        residuals = sphere.normalize(fit.pose.places(points)) - rays
        return float((kept * weights) @ (residuals**2).sum(1) - 2 * fit.pose.normal @ prior)

    return min(1 + 1e-9 - np.eye(len(points)), key=cost)
