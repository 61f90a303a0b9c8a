"""A forecast, from the still frame to what is published. This runs for each gyro sample."""

import math

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.events import Forecast

_FEW = 8  # features, up to which plain floats are quicker than waking NumPy from cold caches


def in_camera(forecast: Forecast, attitude: np.ndarray, stamp_ns: int) -> list[np.ndarray]:
    """The unit bearings, v̄ tangent to them, σ and the age."""
    count, vectors = len(forecast.ids), forecast.vectors.dot(attitude)
    if count > _FEW:
        directions = sphere.normalize(vectors[:count])
        velocity = sphere.project(directions, vectors[count:])
        ages = (stamp_ns - forecast.detected_ns) * 1e-9
        return [directions, velocity, np.sqrt(forecast.variance), ages]
    rows = vectors.tolist()
    units: list[float] = []
    tangents: list[float] = []
    for (x, y, z), (u, v, w) in zip(rows, rows[count:], strict=False):
        scale = 1 / (math.hypot(x, y, z) or math.nan)
        x, y, z = x * scale, y * scale, z * scale
        along = x * u + y * v + z * w
        units += x, y, z
        tangents += u - x * along, v - y * along, w - z * along
    sigma = [
        variance**0.5 if variance >= 0 else math.nan for variance in forecast.variance.tolist()
    ]
    age = [(stamp_ns - each) * 1e-9 for each in forecast.detected_ns.tolist()]
    both = np.array(units + tangents).reshape(2, count, 3)
    return [both[0], both[1], np.array(sigma), np.array(age)]
