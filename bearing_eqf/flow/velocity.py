"""v̄ between two frames: from rays to pixels, through the followers, and back to the sphere."""

import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Shot
from bearing_eqf.camera.projection import pixels_per_radian, pseudo_inverse
from bearing_eqf.flow import inset, patches
from bearing_eqf.flow.boxes import BoxFollower
from bearing_eqf.flow.patches import Match, Patch, Point
from bearing_eqf.flow.points import PointFollower
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import Flow, IntervalPrediction

MIN_INTERVAL_NS, MAX_INTERVAL_NS = 100_000, 10**9
BORDER = 4  # pixels

Follower = BoxFollower | PointFollower


class Step(NamedTuple):
    """Features that are to be followed from one kept frame into a later one."""

    start: Shot
    end: Shot
    ids: list[int]

    @property
    def stamps(self) -> tuple[int, int]:
        return self.start.frame.stamp_ns, self.end.frame.stamp_ns


def measure_flow(
    step: Step,
    followers: dict[int, Follower],
    expected: IntervalPrediction,
    window: int,
    inward: float,
) -> Flow:
    """v̄ of the features that their followers find. Patches lie `inward` radians inside corners."""
    (source, earlier), (frame, camera) = step.start, step.end
    stamp_ns, interval_ns = frame.stamp_ns, frame.stamp_ns - source.stamp_ns
    if not (MIN_INTERVAL_NS <= interval_ns <= MAX_INTERVAL_NS and len(expected.ids)):
        return Flow.none(stamp_ns)
    known, share = inset.moved_inwards(expected, inward)
    by_row = {row: followers[n] for row, n in enumerate(known.ids.tolist()) if n in followers}
    starts, count, dt = known.directions.copy(), len(known.ids), interval_ns * 1e-9
    for row, follower in by_row.items():
        if isinstance(follower, BoxFollower) and follower.stamp_ns == source.stamp_ns:
            starts[row] = earlier.unproject(follower.pixel)

    # Predict where each feature has gone, and how the turn has warped its surroundings.
    guesses = (starts + dt * known.velocity).dot(known.turn)
    pixels, jacobians = camera.linearize(np.concatenate([starts, guesses]))
    if earlier is not camera:
        pixels[:count], jacobians[:count] = earlier.linearize(starts)
    places, slopes = pixels.tolist(), jacobians[count:].tolist()
    back = known.turn @ pseudo_inverse(slopes)  # from the later image to the earlier bearing
    offered = map(Patch, places[:count], places[count:], (jacobians[:count] @ back).tolist())
    sought = {row: p for row, p in enumerate(offered) if row in by_row and _is_usable(p, camera)}

    matches = _matches(step, by_row, sought, known.attitude @ back, window)
    rows = [row for row in sought if row in matches and _is_found(matches[row], camera)]
    if not rows:
        return Flow.none(stamp_ns)

    # v̄ = ḃ + ω × b: turn the earlier ray with the gyro, then take the difference on the sphere.
    rays = camera.unproject(np.array([matches[row].end for row in rows]))
    velocity = sphere.log(rays, starts.take(rows, 0).dot(known.turn)) / -dt
    if share and len(rows) == count:
        velocity = sphere.project(rays, inset.extrapolated(velocity, share))
    sigma = np.array([matches[row].sigma / (pixels_per_radian(slopes[row]) * dt) for row in rows])
    valid = np.isfinite(sigma + velocity[:, 0])  # unless a match lies where the lens model ends
    columns = known.ids.take(rows), rays, velocity, sigma
    ids, rays, velocity, sigma = columns if valid.all() else (c[valid] for c in columns)
    return Flow(stamp_ns, interval_ns, ids, rays, velocity, sigma, known.rate)


def _matches(
    step: Step,
    followers: dict[int, Follower],
    sought: dict[int, Patch],
    to_still: np.ndarray,
    window: int,
) -> dict[int, Match]:
    """Boxes are followed one by one, and points all at once."""
    source, frame = step.start.frame, step.end.frame
    matches, points = {}, {}
    for row, patch in sought.items():
        follower = followers[row]
        if isinstance(follower, PointFollower):
            points[row] = follower, patch._replace(sure=follower.predictable)
        else:
            matches[row] = follower.follow(source, frame, patch)
    found = patches.track(source.gray, frame.gray, [p for _, p in points.values()], window)
    for (row, (point, patch)), match in zip(points.items(), found, strict=True):
        matches[row] = point.checked(source, frame, patch, match, to_still[row])
    return matches


def _is_inside(pixel: Point, camera: Camera) -> bool:
    right, bottom = camera.width - 1 - BORDER, camera.height - 1 - BORDER
    return BORDER <= pixel[0] <= right and BORDER <= pixel[1] <= bottom


def _is_usable(patch: Patch, camera: Camera) -> bool:
    finite = math.isfinite(sum(patch.warp[0] + patch.warp[1]))
    return finite and _is_inside(patch.start, camera) and _is_inside(patch.guess, camera)


def _is_found(match: Match, camera: Camera) -> bool:
    return match.sigma < math.inf and _is_inside(match.end, camera)
