"""Image-based visual servoing on the sphere. A twist is (v, ω), in the axes of the bearings."""

import math
from collections.abc import Sequence

import numpy as np

from bearing_eqf.geometry import so3, sphere

_IDENTITY = np.eye(3)
_POLE = 0.1  # sine of the angle within which a bearing counts as lying along an axis


def interaction_matrix(directions: np.ndarray, ranges: float | np.ndarray) -> np.ndarray:
    """L of shape (N, 3, 6), with ḃ = L (v, ω) for static points at these distances."""
    # ḃ = −Π_b v / r − ω × b
    across = _IDENTITY - directions[:, :, None] * directions[:, None, :]
    return np.concatenate([-across / np.reshape(ranges, (-1, 1, 1)), so3.skew(directions)], axis=2)


def damped_solve(matrix: np.ndarray, wanted: np.ndarray, damping: float) -> np.ndarray:
    """The x that minimises |A x − wanted|² + μ² |x|². It is never longer than |wanted| / 2μ."""
    normal = matrix.T @ matrix + damping**2 * np.eye(matrix.shape[1])
    return np.linalg.solve(normal, matrix.T @ wanted)


def pose_twist(
    directions: np.ndarray,
    goals: np.ndarray,
    distance: float,
    damping: float,
    camera_position: np.ndarray,
    axes: Sequence[int],
) -> np.ndarray:
    """The origin's twist, at unit gain, that moves each bearing along the arc to its goal.

    It turns only about `axes`.
    """
    # The unknowns are (v / r, ω), and the rows are averaged, so that the damping means the same
    # at any range and for any number of features. The camera moves at v + ω × p.
    matrix = interaction_matrix(directions, 1.0).reshape(-1, 6)
    matrix[:, 3:] -= matrix[:, :3] @ so3.skew(camera_position / distance)
    free = [0, 1, 2, *(3 + axis for axis in axes)]
    arcs = sphere.log(directions, goals).ravel()
    twist = np.zeros(6)
    twist[free] = damped_solve(matrix[:, free], arcs, damping * math.sqrt(len(directions)))
    twist[:3] *= distance
    return twist


def can_point(goal: np.ndarray, axes: Sequence[int]) -> bool:
    """Whether turning about `axes` steers a bearing that is at `goal`."""
    if len(axes) == 1:
        return bool(1 - goal[axes[0]] ** 2 > _POLE**2)
    return len(axes) == 3 or bool(abs(goal[3 - sum(axes)]) > _POLE)


def pointing_rate(
    bearing: np.ndarray, goal: np.ndarray, velocity: np.ndarray, gain: float, axes: Sequence[int]
) -> np.ndarray:
    """The ω about `axes` that cancels v̄ = `velocity` and makes the error angle decay at `gain`."""
    normal = sphere.cross(goal, bearing)
    following = sphere.cross(bearing, velocity)
    if len(axes) == 1:
        # Only the azimuth ψ about the axis a can be steered: ω = λ ψ + a·(b × v̄) / |Π_a b|².
        # Along the axis there is no azimuth, so the command fades out there.
        axis = axes[0]
        azimuth = math.atan2(normal[axis], goal @ bearing - goal[axis] * bearing[axis])
        across = 1 - bearing[axis] ** 2
        steering = gain * azimuth * across + following[axis]
        return _IDENTITY[axis] * (steering / max(across, _POLE**2))

    # ω = λ θ n + b × v̄, with n along g × b. Unlike sin θ, the angle stays strong behind the camera.
    sine = math.sqrt(normal @ normal)
    turn = normal / sine if sine > 1e-9 else sphere.frame(goal)[1]
    rate = gain * math.atan2(sine, goal @ bearing) * turn + following
    if len(axes) == 2:
        # Turning about g leaves θ as it is, so add as much of that as clears the locked axis.
        locked = 3 - sum(axes)
        rate -= goal * (rate[locked] / goal[locked])
        rate[locked] = 0
    return rate


def spread(directions: np.ndarray) -> float:
    """The RMS distance of bearings from the nearest great circle: 0 for features in a line."""
    smallest = np.linalg.eigvalsh(directions.T @ directions)[0]
    return math.sqrt(max(smallest, 0) / len(directions))


def limited(twist: np.ndarray, max_linear: float, max_angular: float) -> np.ndarray:
    """The twist within both limits. One factor scales all of it, which keeps its direction."""
    return twist / max(1, math.hypot(*twist[:3]) / max_linear, math.hypot(*twist[3:]) / max_angular)
