"""Moves the patches of a flat target's corners inwards, where they hold less background."""

import dataclasses

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import IntervalPrediction

_MAX_FRACTION = 0.5


def move_inwards(corners: IntervalPrediction, angle: float) -> tuple[IntervalPrediction, float]:
    """Move the corners about `angle` radians towards their centroid.

    Returns the moved corners, and the fraction of the distance to the centroid that they moved.
    """
    if not angle or len(corners.ids) < 2:
        return corners, 0.0
    directions, velocity = corners.directions, corners.velocity
    inwards = directions.mean(0) - directions
    fraction = angle / max(float(np.linalg.norm(inwards, axis=1).mean()), angle / _MAX_FRACTION)
    inner = dataclasses.replace(
        corners,
        directions=sphere.normalize(directions + fraction * inwards),
        velocity=velocity + fraction * (velocity.mean(0) - velocity),
    )
    return inner, fraction


def extrapolate_to_corners(steps: np.ndarray, fraction: float) -> np.ndarray:
    """Return the corners' motion (N, 3) from that of the inner points.

    This is exact for affine motion.
    """
    return steps + fraction / (1 - fraction) * (steps - steps.mean(0))
