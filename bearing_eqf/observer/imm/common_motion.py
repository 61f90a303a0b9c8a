"""Points move much as their neighbours do, so without flow their detections stand in for it.

That tells an outlier from a swerve, and carries a point through its own outliers. LOOSE does not
take it, and so wins for a point that goes its own way.
"""

import numpy as np

from bearing_eqf.observer.data.events import NEVER_NS
from bearing_eqf.observer.imm import riccati
from bearing_eqf.observer.imm.modes import COUNT, FOLLOW, HEARS_FLOW, LOOSE, Tracks
from bearing_eqf.observer.imm.motion import POSITION, TRAVEL
from bearing_eqf.observer.imm.riccati import squared

QUORUM = 4  # points
AGREEING = 0.3  # the least share of the points that the common motion must fit
RIDGE = 0.003  # rad²: points closer together than its root show no zoom or roll
APART = 10.0  # a common motion this much vaguer than a point's own prediction is ignored
GATE = 100.0  # so is one with this χ², as when all ids have moved to another target

_JOINS = HEARS_FLOW & (np.arange(COUNT) != LOOSE)


def restarted(tracks: Tracks) -> Tracks:
    """Count TRAVEL from this detection on, where no interval of flow is under way."""
    return riccati.start_flow(tracks, tracks.flow_start_ns == NEVER_NS)


def carried(tracks: Tracks, directions: np.ndarray, noise: np.ndarray) -> Tracks:
    """Take the motion that most detections show as each point's travel since the ones before."""
    if len(tracks) < QUORUM:
        return tracks
    since_ns = tracks.offered_ns.max()
    rows = (tracks.flow_start_ns == NEVER_NS) & (tracks.flowed_ns <= since_ns)
    rows &= (tracks.offered_ns == since_ns) & ~tracks.is_box
    if np.count_nonzero(rows) < QUORUM:
        return tracks
    states = riccati.vectors(tracks)[rows, FOLLOW]
    starts, steps = states[:, POSITION] - states[:, TRAVEL], np.zeros_like(directions)
    shown = directions[rows] - starts
    steps[rows], variance = _common_motion(starts, shown, states[:, TRAVEL], noise[rows].mean())
    innovation, own = riccati.flow_innovation(tracks, steps), tracks.covariance[..., TRAVEL, TRAVEL]
    rows &= squared(innovation[:, FOLLOW]) < GATE * (own[:, FOLLOW] + variance)
    chosen = rows[:, None] & _JOINS & (variance < APART * own)
    return riccati.update(tracks, TRAVEL, innovation, variance, chosen)


def _common_motion(
    places: np.ndarray, steps: np.ndarray, fitted: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The affine motion that fits most steps (N, 3), by reweighted least squares from `fitted`.

    Returns its step at each place, and the variance of that.
    """
    basis = np.column_stack([np.ones(len(places)), places - places.mean(0)])
    ridge, rank = np.diag([1e-9, RIDGE, RIDGE, RIDGE]), max(int(AGREEING * len(places)), 2)
    misfit = squared(steps - fitted)
    for _ in range(3):
        weighted = basis.T * (1 + 0.5 * misfit / (np.sort(misfit)[rank] + noise)) ** -2
        solution = np.linalg.solve(weighted @ basis + ridge, weighted)
        fitted, leverage = basis @ (solution @ steps), np.add.reduce(basis.T * solution)
        # Each point is judged by the fit that the others would give.
        misfit = squared(steps - fitted) / (1 - leverage + 1e-9) ** 2
    return fitted, np.sort(misfit)[rank] + noise
