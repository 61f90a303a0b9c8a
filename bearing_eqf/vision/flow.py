"""v̄ for each of the observer's features, from the patch around it."""

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_eqf.config.core import FlowSettings
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.observer import Observer
from bearing_eqf.observer.samples import Flow
from bearing_eqf.vision import patches
from bearing_eqf.vision.camera import Camera
from bearing_eqf.vision.frame import Frame
from bearing_eqf.vision.patches import Match, Patch, Point
from bearing_eqf.vision.projection import pixels_per_radian, pseudo_inverse

MAX_STORED_BYTES = 256 * 2**20
MAX_INTERVAL_NS = 10**9
MAX_SKIPPED = 2  # frames that a patch may fail in and still be picked up from before them
MIN_RESEMBLANCE = 0.6
FADING = 0.05  # resemblance may fall this much in a frame without raising suspicion
SUSPICION = 20.0  # pixels of sigma per unit that it falls beyond that
BORDER = 4  # pixels
# A patch is not its feature: they can differ in depth, and so by a share of the parallax.
PARALLAX_ERROR = 0.02


class _Look(NamedTuple):
    """Where a feature was in the frame of its newest detection."""

    frame: Frame
    pixel: Point
    jacobian: np.ndarray  # of the pixel by the bearing in the gyro's still frame


@dataclass
class _Feature:
    source: Frame  # the next flow is measured from here
    tried_ns: int
    detected_in: Frame
    look: _Look | None = None
    resemblance: float = 0.0  # at the last comparison with `look`
    skipped: int = 0


class FlowTracker:
    """Measures flow where the observer says its features are, and feeds it to that observer.

    It keeps the recent frames, so a feature whose first detection comes late is followed from the
    frame it was found in. Between detections, flow is given only while the patch still resembles
    what was detected, because flow on an occluder is as clean as any other.
    """

    def __init__(self, settings: FlowSettings, observer: Observer, camera: Camera) -> None:
        self._window = settings.window | 1
        self._observer = observer
        self._camera = camera
        self._frames: list[Frame] = []
        self._stamps: list[int] = []
        self._features: dict[int, _Feature] = {}

    def add_frame(self, frame: Frame) -> list[Flow]:
        """Follow every feature into a frame that is newer than the last."""
        frames, stamps = self._frames, self._stamps
        frames.append(Frame(frame.stamp_ns, frame.gray))
        stamps.append(frame.stamp_ns)
        oldest_ns = frame.stamp_ns - int(self._observer.settings.max_delay * 1e9)
        while len(frames) > 2 and (
            stamps[0] < oldest_ns or len(frames) * frame.gray.size > MAX_STORED_BYTES
        ):
            del frames[0], stamps[0]
        return self._catch_up()

    def note_detection(self, stamp_ns: int) -> list[Flow]:
        """Follow the features that a detection of this stamp has started to the newest frame."""
        return self._catch_up() if self._stamps and stamp_ns < self._stamps[-1] else []

    def _catch_up(self) -> list[Flow]:
        self._follow_observer()
        flows = []
        behind_ns = min((f.tried_ns for f in self._features.values()), default=2**63)
        for frame in self._frames[bisect_left(self._stamps, behind_ns + 1) :]:
            groups: dict[int, dict[int, _Feature]] = defaultdict(dict)
            for number, feature in self._features.items():
                if feature.tried_ns < frame.stamp_ns:
                    groups[feature.source.stamp_ns][number] = feature
            for group in groups.values():
                flow = self._measure(next(iter(group.values())).source, frame, group)
                self._advance(group, frame, set(flow.ids.tolist()) if flow else set())
                if flow:
                    self._observer.add_flow(flow)
                    flows.append(flow)
        return flows

    def _follow_observer(self) -> None:
        """Start and end features with the observer's tracks, and note their new detections."""
        stamps = self._stamps
        tracks = self._observer.forecast(stamps[-1])
        known, self._features = self._features, {}
        for number, stamp_ns in zip(tracks.ids.tolist(), tracks.detected_ns.tolist(), strict=True):
            frame = self._frames[min(bisect_left(stamps, stamp_ns), len(stamps) - 1)]
            feature = known.get(number) or _Feature(frame, frame.stamp_ns, frame)
            if stamp_ns > feature.detected_in.stamp_ns:
                feature.detected_in, feature.look, feature.resemblance = frame, None, 0.0
                if feature.source.stamp_ns < frame.stamp_ns <= feature.tried_ns:
                    feature.source, feature.skipped = frame, 0
            self._features[number] = feature

    def _advance(self, group: dict[int, _Feature], frame: Frame, followed: set[int]) -> None:
        for number, feature in group.items():
            feature.tried_ns = frame.stamp_ns
            feature.skipped += 1
            if number in followed or feature.skipped > MAX_SKIPPED:
                feature.source, feature.skipped = frame, 0
        self._observer.health.counts['flow measured'] += len(followed)
        self._observer.health.counts['flow refused'] += len(group) - len(followed)

    def _measure(self, source: Frame, frame: Frame, group: dict[int, _Feature]) -> Flow | None:
        observer, camera = self._observer, self._camera
        interval_ns = frame.stamp_ns - source.stamp_ns
        known = observer.estimate(source.stamp_ns)
        if interval_ns > MAX_INTERVAL_NS or not len(known.ids):
            return None
        count, dt = len(known.ids), interval_ns * 1e-9
        then, now = observer.gyro.attitude(source.stamp_ns), observer.gyro.attitude(frame.stamp_ns)
        turn = then.T @ now  # b @ turn is where a static ray b has gone
        predicted = (known.directions + dt * known.velocity) @ turn
        pixels, jacobians = camera.linearize(np.concatenate([known.directions, predicted]))
        before, to_still = jacobians[:count] @ then.T, now @ pseudo_inverse(jacobians[count:])
        ids, places, warps = known.ids.tolist(), pixels.tolist(), (before @ to_still).tolist()
        wanted = {
            row: Patch(places[row], places[count + row], warps[row])
            for row in range(count)
            if ids[row] in group and self._is_usable(places[row], places[count + row], warps[row])
        }
        matches = patches.track(source.gray, frame.gray, list(wanted.values()), self._window)

        self._recall_looks(group, source)
        rows, ends, sigmas = [], [], []
        for row, match in zip(wanted, matches, strict=True):
            feature = group[ids[row]]
            if feature.detected_in is source:
                feature.look = _Look(source, places[row], before[row])
            sigma = self._sigma(feature, frame, match, to_still[row])
            if sigma < math.inf and self._is_inside(match.end):
                rows.append(row)
                ends.append(match.end)
                sigmas.append(sigma)
        if not rows:
            return None

        rays = camera.unproject(ends)
        # v̄ = ḃ + ω × b: turn the earlier ray with the gyro, then take the difference on the sphere.
        velocity = sphere.log(rays, known.directions.take(rows, 0) @ turn) / -dt
        noise = sigmas / (pixels_per_radian(jacobians[count:]).take(rows) * dt)
        variance = noise * noise + PARALLAX_ERROR**2 * sphere.dot(velocity, velocity)[:, 0]
        columns = [known.ids.take(rows), rays, velocity, np.sqrt(variance)]
        if math.isnan(sum(variance.tolist())):  # a patch went where the lens model is not valid
            columns = [column[~np.isnan(variance)] for column in columns]
        rate = observer.gyro.turn(source.stamp_ns, frame.stamp_ns) / dt
        return Flow(frame.stamp_ns, interval_ns, columns[0], columns[1], columns[2], columns[3], rate)

    def _is_inside(self, pixel: Point) -> bool:
        right, bottom = self._camera.width - 1 - BORDER, self._camera.height - 1 - BORDER
        return BORDER <= pixel[0] <= right and BORDER <= pixel[1] <= bottom

    def _is_usable(self, start: Point, guess: Point, warp: list[list[float]]) -> bool:
        finite = math.isfinite(sum(warp[0] + warp[1]))
        return finite and self._is_inside(start) and self._is_inside(guess)

    def _recall_looks(self, group: dict[int, _Feature], source: Frame) -> None:
        """Give a look to the features that were detected anew, in another frame than `source`."""
        lacking: dict[int, dict[int, _Feature]] = defaultdict(dict)
        for number, feature in group.items():
            if feature.look is None and feature.detected_in is not source:
                lacking[feature.detected_in.stamp_ns][number] = feature
        for stamp_ns, features in lacking.items():
            known = self._observer.estimate(stamp_ns)
            pixels, jacobians = self._camera.linearize(known.directions)
            jacobians = jacobians @ self._observer.gyro.attitude(stamp_ns).T
            for number, pixel, slope in zip(known.ids.tolist(), pixels, jacobians, strict=True):
                if number in features and math.isfinite(slope.sum()):
                    features[number].look = _Look(features[number].detected_in, pixel.tolist(), slope)

    def _sigma(self, feature: _Feature, frame: Frame, match: Match, to_still: np.ndarray) -> float:
        """The match's sigma, and more if the patch is ceasing to look like the feature."""
        look = feature.look
        if look is None or match.sigma == math.inf:
            return math.inf
        if look.frame is feature.source:
            return match.sigma
        patch = Patch(look.pixel, match.end, (look.jacobian @ to_still).tolist())
        resemblance = patches.resemblance(look.frame.gray, frame.gray, patch, self._window)
        if resemblance < MIN_RESEMBLANCE:
            return math.inf
        fall, feature.resemblance = feature.resemblance - resemblance, resemblance
        return math.hypot(match.sigma, SUSPICION * max(fall - FADING, 0.0))
