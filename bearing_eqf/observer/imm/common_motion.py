"""Estimates the motion that points share from their detections, and uses it where flow is missing.

Points move much as their neighbours do. That tells an outlier from a manoeuvre, and it keeps a
point moving while its own detections are outliers. BIASED_FLOW does not use the common motion, so
that mode wins for a point that moves on its own.
"""

import numpy as np

from bearing_eqf.observer.data.events import NEVER_NS
from bearing_eqf.observer.imm import riccati
from bearing_eqf.observer.imm.modes import BIASED_FLOW, COUNT, FLOW, USES_FLOW
from bearing_eqf.observer.imm.motion import DISPLACEMENT, POSITION
from bearing_eqf.observer.imm.riccati import squared
from bearing_eqf.observer.imm.tracks import Tracks

MIN_POINTS = 4  # three points fix an affine motion, and a fourth checks it
MIN_INLIER_SHARE = 0.3  # the fit's variance is the squared residual at this quantile
RIDGE = 0.003  # rad²: points that are closer together than its root show no zoom or roll
ITERATIONS = 3  # of reweighting, which starts from the prediction and so needs few
# The common motion is ignored if its variance is this many times that of a point's own prediction.
MAX_VARIANCE_RATIO = 10.0
GATE = 100.0  # χ²: a larger innovation means that all ids have moved to another target

_USES_COMMON_MOTION = USES_FLOW & (np.arange(COUNT) != BIASED_FLOW)


def restart_displacement(tracks: Tracks) -> Tracks:
    """Count the displacement from now on, for the tracks that await no flow."""
    return riccati.start_flow(tracks, tracks.flow_start_ns == NEVER_NS)


def update(tracks: Tracks, directions: np.ndarray, noise: np.ndarray) -> Tracks:
    """Apply the common motion since the previous detections as each point's displacement.

    `directions` (N, 3) are the new detections, and `noise` (N, 1) is their variance in rad².
    """
    if len(tracks) < MIN_POINTS:
        return tracks
    since_ns = tracks.offered_ns.max()
    rows = (tracks.flow_start_ns == NEVER_NS) & (tracks.flowed_ns <= since_ns)
    rows &= (tracks.offered_ns == since_ns) & ~tracks.is_box
    if np.count_nonzero(rows) < MIN_POINTS:
        return tracks
    states = riccati.vectors(tracks)[rows, FLOW]
    predicted, steps = states[:, DISPLACEMENT], np.zeros_like(directions)
    starts = states[:, POSITION] - predicted
    steps[rows], variance = _fit_affine(
        starts, directions[rows] - starts, predicted, noise[rows].mean()
    )
    innovation = riccati.flow_innovation(tracks, steps)
    own = tracks.covariance[..., DISPLACEMENT, DISPLACEMENT]
    rows &= squared(innovation[:, FLOW]) < GATE * (own[:, FLOW] + variance)
    mask = rows[:, None] & _USES_COMMON_MOTION & (variance < MAX_VARIANCE_RATIO * own)
    return riccati.update(tracks, DISPLACEMENT, innovation, variance, mask)


def _fit_affine(
    points: np.ndarray, steps: np.ndarray, fitted: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit an affine motion to the steps (N, 3) by reweighted least squares, from `fitted`.

    Returns its step at each point, and the variance of that.
    """
    basis = np.column_stack([np.ones(len(points)), points - points.mean(0)])
    ridge, rank = np.diag([1e-9, RIDGE, RIDGE, RIDGE]), max(int(MIN_INLIER_SHARE * len(points)), 2)
    residual = squared(steps - fitted)
    for _ in range(ITERATIONS):
        # These are the weights of the Geman–McClure loss.
        weighted = basis.T * (1 + 0.5 * residual / (np.sort(residual)[rank] + noise)) ** -2
        solution = np.linalg.solve(weighted @ basis + ridge, weighted)
        fitted, leverage = basis @ (solution @ steps), np.add.reduce(basis.T * solution)
        # The leave-one-out residual judges each point by the fit of the others.
        residual = squared(steps - fitted) / (1 - leverage + 1e-9) ** 2
    return fitted, np.sort(residual)[rank] + noise
