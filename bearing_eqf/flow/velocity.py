"""Measures v̄ between two frames: projects the bearings, tracks them, and unprojects them."""

import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Shot
from bearing_eqf.camera.projection import pixels_per_radian, pseudo_inverse
from bearing_eqf.flow import corner_patches, patches
from bearing_eqf.flow.boxes import BoxTracker
from bearing_eqf.flow.patches import Match, Patch, Point
from bearing_eqf.flow.points import PointTracker
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import Flow, IntervalPrediction

MIN_INTERVAL_NS, MAX_INTERVAL_NS = 100_000, 10**9
BORDER = 4  # pixels
# A box's tracker keeps its own position, and the filter discounts its larger steps. What they leave
# between the two is added to the later steps, with this time constant in seconds.
CATCH_UP_TIME = 0.3

FeatureTracker = BoxTracker | PointTracker


class Step(NamedTuple):
    """The features to track from one buffered frame into a later one."""

    start: Shot
    end: Shot
    ids: list[int]

    @property
    def stamps(self) -> tuple[int, int]:
        return self.start.frame.stamp_ns, self.end.frame.stamp_ns


def measure_flow(
    step: Step,
    trackers: dict[int, FeatureTracker],
    expected: IntervalPrediction,
    window: int,
    inward: float,
) -> Flow:
    """Measure v̄ in rad/s for the features that their trackers find.

    `window` is a patch's side in pixels. Corners' patches are moved inwards by `inward` radians.
    """
    (source, earlier), (frame, camera) = step.start, step.end
    stamp_ns, interval_ns = frame.stamp_ns, frame.stamp_ns - source.stamp_ns
    if not (MIN_INTERVAL_NS <= interval_ns <= MAX_INTERVAL_NS and len(expected.ids)):
        return Flow.none(stamp_ns)
    known, fraction = corner_patches.move_inwards(expected, inward)
    by_row = {row: trackers[n] for row, n in enumerate(known.ids.tolist()) if n in trackers}
    starts, count, dt = known.directions.copy(), len(known.ids), interval_ns * 1e-9
    for row, tracker in by_row.items():
        if isinstance(tracker, BoxTracker) and tracker.stamp_ns == source.stamp_ns:
            starts[row] = earlier.unproject(tracker.pixel)

    # Predict where each feature has gone, and how the turn has warped its surroundings.
    guesses = (starts + dt * known.velocity).dot(known.turn)
    pixels, jacobians = camera.linearize(np.concatenate([starts, guesses]))
    if earlier is not camera:
        pixels[:count], jacobians[:count] = earlier.linearize(starts)
    places, slopes = pixels.tolist(), jacobians[count:].tolist()
    back = known.turn @ pseudo_inverse(slopes)  # from the later image to the earlier bearing
    offered = map(Patch, places[:count], places[count:], (jacobians[:count] @ back).tolist())
    usable = {row: p for row, p in enumerate(offered) if row in by_row and _is_usable(p, camera)}

    matches = _matches(step, by_row, usable, known.attitude @ back, window)
    rows = [row for row in usable if row in matches and _is_found(matches[row], camera)]
    if not rows:
        return Flow.none(stamp_ns)

    # v̄ = ḃ + ω × b: turn the earlier ray with the gyro, then take the difference on the sphere.
    rays = camera.unproject(np.array([matches[row].end for row in rows]))
    starts += min(dt / CATCH_UP_TIME, 1) * (known.directions - starts)
    velocity = sphere.log(rays, starts.take(rows, 0).dot(known.turn)) / -dt
    if fraction and len(rows) == count:
        velocity = sphere.project(rays, corner_patches.extrapolate_to_corners(velocity, fraction))
    sigma = np.array([matches[row].sigma / (pixels_per_radian(slopes[row]) * dt) for row in rows])
    valid = np.isfinite(sigma + velocity[:, 0])  # unless a match lies where the lens model ends
    columns = known.ids.take(rows), rays, velocity, sigma
    ids, rays, velocity, sigma = columns if valid.all() else (c[valid] for c in columns)
    return Flow(stamp_ns, interval_ns, ids, rays, velocity, sigma, known.rate)


def _matches(
    step: Step,
    trackers: dict[int, FeatureTracker],
    usable: dict[int, Patch],
    to_still: np.ndarray,
    window: int,
) -> dict[int, Match]:
    """Track the boxes one by one and the points all at once. Return the matches by row."""
    source, frame = step.start.frame, step.end.frame
    matches, points = {}, {}
    for row, patch in usable.items():
        tracker = trackers[row]
        if isinstance(tracker, PointTracker):
            points[row] = tracker, patch._replace(precise=tracker.predictable)
        else:
            matches[row] = tracker.track(source, frame, patch)
    found = patches.track(source.gray, frame.gray, [p for _, p in points.values()], window)
    for (row, (point, patch)), match in zip(points.items(), found, strict=True):
        matches[row] = point.verify(source, frame, patch, match, to_still[row])
    return matches


def _is_inside(pixel: Point, camera: Camera) -> bool:
    right, bottom = camera.width - 1 - BORDER, camera.height - 1 - BORDER
    return BORDER <= pixel[0] <= right and BORDER <= pixel[1] <= bottom


def _is_usable(patch: Patch, camera: Camera) -> bool:
    finite = math.isfinite(sum(patch.warp[0] + patch.warp[1]))
    return finite and _is_inside(patch.start, camera) and _is_inside(patch.guess, camera)


def _is_found(match: Match, camera: Camera) -> bool:
    return match.sigma < math.inf and _is_inside(match.end, camera)
