"""v̄ for each of the observer's features, from the patch around it."""

import math
from bisect import bisect_left
from collections import defaultdict, deque
from dataclasses import dataclass, field

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.camera.projection import pixels_per_radian, pseudo_inverse
from bearing_eqf.config.core import FlowSettings
from bearing_eqf.detectors.base import Expected
from bearing_eqf.flow import inset, patches
from bearing_eqf.flow.appearance import Appearance, Look
from bearing_eqf.flow.audit import Audit
from bearing_eqf.flow.patches import Patch, Point
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.observer import Observer
from bearing_eqf.observer.samples import Bearings, Estimate, Flow

MAX_STORED_BYTES = 256 * 2**20
MIN_INTERVAL_NS, MAX_INTERVAL_NS = 100_000, 10**9
MAX_SKIPPED = 2  # frames that a patch may fail in and still be picked up from before them
BORDER = 4  # pixels
_MAX_UNAUDITED = 32  # sets of detections that wait for the flow of their frame
# A patch is not its feature: they can differ in depth, and so by a share of the parallax.
PARALLAX_ERROR = 0.02


@dataclass
class _Feature:
    source: Frame  # the next flow is measured from here
    tried_ns: int
    detected_in: Frame
    appearance: Appearance
    audit: Audit = field(default_factory=Audit)
    skipped: int = 0
    predictable: bool = False  # whether its last match was where it was expected


class FlowTracker:
    """Measures flow where the observer says its features are, and feeds it to that observer.

    It keeps the recent frames, so a feature whose first detection comes late is followed from the
    frame it was found in. Flow is given only while `Appearance` and `Audit` both trust it.
    With `corners`, the features are those of one flat target, and their patches lie inside it.
    """

    def __init__(
        self, settings: FlowSettings, observer: Observer, camera: Camera, corners: bool = False
    ) -> None:
        self._window = settings.window | 1
        self._inset = 0.9 * self._window / camera.fx if corners else 0.0
        self._observer = observer
        self._camera = camera
        self._frames: list[Frame] = []
        self._stamps: list[int] = []
        self._features: dict[int, _Feature] = {}
        # Where the features are in the newest frame, if flow has followed every one into it.
        self.expected: Expected | None = None
        self._unaudited: deque[Bearings] = deque(maxlen=_MAX_UNAUDITED)

    def add_frame(self, frame: Frame) -> list[Flow]:
        """Follow every feature into a frame that is newer than the last."""
        frames, stamps, self.expected = self._frames, self._stamps, None
        frames.append(Frame(frame.stamp_ns, frame.gray))
        stamps.append(frame.stamp_ns)
        oldest_ns = frame.stamp_ns - int(self._observer.settings.max_delay * 1e9)
        while len(frames) > 2 and (
            stamps[0] < oldest_ns or len(frames) * frame.gray.size > MAX_STORED_BYTES
        ):
            del frames[0], stamps[0]
        return self._catch_up()

    def add_detections(self, seen: Bearings) -> list[Flow]:
        """Take what the observer has just taken, and follow the features that it has started."""
        self._unaudited.append(seen)
        return self._catch_up() if self._stamps and seen.stamp_ns < self._stamps[-1] else []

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
                self._advance(group, frame, len(flow.ids) if flow else 0)
                if flow:
                    self._observer.add_flow(flow)
                    flows.append(flow)
        while self._unaudited and self._unaudited[0].stamp_ns <= self._stamps[-1]:
            self._audit(self._unaudited.popleft())
        return flows

    def _audit(self, seen: Bearings) -> None:
        due = {
            row: self._features[number].audit
            for row, number in enumerate(np.asarray(seen.ids).ravel().tolist())
            if number in self._features and self._features[number].audit.due_ns <= seen.stamp_ns
        }
        if not due:
            return
        attitude = self._observer.gyro.attitude(seen.stamp_ns)
        still = np.asarray(seen.directions, float).reshape(-1, 3).dot(attitude.T).tolist()
        sigmas = (np.zeros(len(still)) + np.ravel(0 if seen.sigma is None else seen.sigma)).tolist()
        for row, audit in due.items():
            length = math.hypot(*still[row])
            if 0 < length < math.inf:
                sigma = sigmas[row] if sigmas[row] > 0 else self._observer.settings.bearing_noise
                audit.add_detection(seen.stamp_ns, [x / length for x in still[row]], sigma)

    def _follow_observer(self) -> None:
        """Start and end features with the observer's tracks, and note their new detections."""
        stamps = self._stamps
        tracks = self._observer.forecast(stamps[-1])
        known, self._features = self._features, {}
        for number, stamp_ns in zip(tracks.ids.tolist(), tracks.detected_ns.tolist(), strict=True):
            frame = self._frames[min(bisect_left(stamps, stamp_ns), len(stamps) - 1)]
            feature = known.get(number)
            if feature is None:
                feature = _Feature(frame, frame.stamp_ns, frame, Appearance(self._window))
            if stamp_ns > feature.detected_in.stamp_ns:
                feature.detected_in = frame
                if feature.source.stamp_ns < frame.stamp_ns <= feature.tried_ns:
                    feature.source, feature.skipped = frame, 0
            self._features[number] = feature

    def _advance(self, group: dict[int, _Feature], frame: Frame, given: int) -> None:
        for feature in group.values():
            feature.tried_ns = frame.stamp_ns
            feature.skipped += 1
            if feature.source is frame or feature.skipped > MAX_SKIPPED:
                feature.source, feature.skipped = frame, 0
        self._observer.health.counts['flow measured'] += given
        self._observer.health.counts['flow refused'] += len(group) - given

    def _patch_centres(self, stamp_ns: int) -> tuple[Estimate, float]:
        """Where the patches are, and the share of the way by which they lie inside the corners."""
        known = self._observer.estimate(stamp_ns)
        return inset.moved_inwards(known, self._inset) if self._inset else (known, 0.0)

    def _measure(self, source: Frame, frame: Frame, group: dict[int, _Feature]) -> Flow | None:
        gyro, camera = self._observer.gyro, self._camera
        interval_ns = frame.stamp_ns - source.stamp_ns
        known, share = self._patch_centres(source.stamp_ns)
        if not (MIN_INTERVAL_NS <= interval_ns <= MAX_INTERVAL_NS and len(known.ids)):
            return None
        count, dt = len(known.ids), interval_ns * 1e-9

        # Predict where each patch has gone, and how the turn has warped it.
        then, now = gyro.attitude(source.stamp_ns), gyro.attitude(frame.stamp_ns)
        turn = then.T.dot(now)  # b @ turn is where a static ray b has gone
        predicted = (known.directions + dt * known.velocity).dot(turn)
        pixels, jacobians = camera.linearize(np.concatenate([known.directions, predicted]))
        slopes = jacobians[count:].tolist()
        before, to_still = jacobians[:count] @ then.T, now @ pseudo_inverse(slopes)
        ids, places, warps = known.ids.tolist(), pixels.tolist(), (before @ to_still).tolist()
        sure = [number in group and group[number].predictable for number in ids]
        offered = enumerate(map(Patch, places[:count], places[count:], warps, sure))
        wanted = {row: p for row, p in offered if ids[row] in group and self._is_usable(p)}

        # v̄ = ḃ + ω × b: turn the earlier ray with the gyro, then take the difference on the sphere.
        matches = patches.track(source.gray, frame.gray, list(wanted.values()), self._window)
        ends = np.array([match.end for match in matches])
        rays = camera.unproject(ends)
        velocity = sphere.log(rays, known.directions.take(list(wanted), 0).dot(turn)) / -dt
        if share and sum(match.sigma < math.inf for match in matches) == count:
            velocity = sphere.project(rays, inset.extrapolated(velocity, share))

        # Keep what can be trusted. What is withheld is still followed, so that it can earn trust.
        self._recall_looks(group, source)
        kept, stamps = [], (source.stamp_ns, frame.stamp_ns)
        for index, (row, still) in enumerate(
            zip(wanted, velocity.dot(now.T).tolist(), strict=True)
        ):
            feature, (end, sigma, _) = group[ids[row]], matches[index]
            if feature.detected_in is source and feature.appearance.newest_ns < source.stamp_ns:
                feature.appearance.remember(Look(source, places[row], before[row]))
            feature.predictable = sigma < math.inf and math.dist(end, places[count + row]) < 1
            if not (math.isfinite(sigma + still[0]) and self._is_inside(end)):
                continue
            scale = pixels_per_radian(slopes[row])
            feature.audit.add_step(*stamps, [dt * part for part in still], self._stamps[0])
            feature.appearance.note_motion(*stamps, [scale * part for part in still])
            sigma = math.hypot(sigma, feature.appearance.doubt(source, frame, end, to_still[row]))
            feature.source = frame
            if sigma < math.inf and feature.audit.trusts(frame.stamp_ns):
                noise = math.hypot(sigma / (scale * dt), PARALLAX_ERROR * math.hypot(*still))
                kept.append((index, ids[row], noise, scale))
        if not kept:
            return None

        indices, numbers, sigmas, scales = zip(*kept, strict=True)
        if len(kept) == len(self._features) == count and frame is self._frames[-1] and not share:
            self.expected = Expected(known.ids, ends, known.sigma * scales)
        if len(kept) < len(wanted):
            rays, velocity = rays.take(indices, 0), velocity.take(indices, 0)
        columns = np.array(numbers), rays, velocity, np.array(sigmas)
        return Flow(frame.stamp_ns, interval_ns, *columns, gyro.turn(*stamps) / dt)

    def _is_inside(self, pixel: Point) -> bool:
        right, bottom = self._camera.width - 1 - BORDER, self._camera.height - 1 - BORDER
        return BORDER <= pixel[0] <= right and BORDER <= pixel[1] <= bottom

    def _is_usable(self, patch: Patch) -> bool:
        finite = math.isfinite(sum(patch.warp[0] + patch.warp[1]))
        return finite and self._is_inside(patch.start) and self._is_inside(patch.guess)

    def _recall_looks(self, group: dict[int, _Feature], source: Frame) -> None:
        """Give a look to the features that were detected anew, in another frame than `source`."""
        lacking: dict[int, dict[int, _Feature]] = defaultdict(dict)
        for number, feature in group.items():
            stamp_ns = feature.detected_in.stamp_ns
            if feature.appearance.newest_ns < stamp_ns != source.stamp_ns:
                lacking[stamp_ns][number] = feature
        for stamp_ns, features in lacking.items():
            known = self._patch_centres(stamp_ns)[0]
            pixels, jacobians = self._camera.linearize(known.directions)
            jacobians = jacobians @ self._observer.gyro.attitude(stamp_ns).T
            for number, pixel, slope in zip(known.ids.tolist(), pixels, jacobians, strict=True):
                if number in features and math.isfinite(slope.sum()):
                    feature = features[number]
                    feature.appearance.remember(Look(feature.detected_in, pixel.tolist(), slope))
