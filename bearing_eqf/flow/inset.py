"""Patches for the corners of a flat target. At a corner itself, most of a patch is background."""

import dataclasses

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import IntervalPrediction

_MAX_SHARE = 0.5


def moved_inwards(corners: IntervalPrediction, angle: float) -> tuple[IntervalPrediction, float]:
    """The corners drawn about `angle` towards their middle, and what share of the way that is."""
    if not angle or len(corners.ids) < 2:
        return corners, 0.0
    directions, velocity = corners.directions, corners.velocity
    inwards = directions.mean(0) - directions
    share = angle / max(float(np.linalg.norm(inwards, axis=1).mean()), angle / _MAX_SHARE)
    inner = dataclasses.replace(
        corners,
        directions=sphere.normalize(directions + share * inwards),
        velocity=velocity + share * (velocity.mean(0) - velocity),
    )
    return inner, share


def extrapolated(steps: np.ndarray, share: float) -> np.ndarray:
    """The steps (N, 3) of all corners from those of the inner points; exact for affine motion."""
    return steps + share / (1 - share) * (steps - steps.mean(0))
