"""v̄ for each of the observer's features, from the patch around it."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_eqf.config.core import FlowSettings
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.observer import Observer
from bearing_eqf.observer.rows import match
from bearing_eqf.observer.samples import Flow
from bearing_eqf.vision import patches
from bearing_eqf.vision.camera import Camera
from bearing_eqf.vision.frame import Frame
from bearing_eqf.vision.projection import pixels_per_radian, project_with_jacobian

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
    pixel: np.ndarray
    jacobian: np.ndarray  # of the pixel by the bearing in the gyro's still frame


@dataclass
class _Patch:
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
        self._patches: dict[int, _Patch] = {}

    def add_frame(self, frame: Frame) -> list[Flow]:
        """Follow every feature into a frame that is newer than the last."""
        frames = self._frames
        frames.append(Frame(frame.stamp_ns, frame.gray))
        oldest_ns = frame.stamp_ns - int(self._observer.settings.max_delay * 1e9)
        while len(frames) > 2 and (
            frames[0].stamp_ns < oldest_ns or len(frames) * frame.gray.size > MAX_STORED_BYTES
        ):
            del frames[0]
        return self.catch_up()

    def catch_up(self) -> list[Flow]:
        """Follow the features that have not yet reached the newest frame."""
        if not self._frames:
            return []
        self._follow_observer()
        flows = []
        behind_ns = min((patch.tried_ns for patch in self._patches.values()), default=2**63)
        for frame in self._frames:
            if frame.stamp_ns <= behind_ns:
                continue
            groups = defaultdict(list)
            for feature, patch in self._patches.items():
                if patch.tried_ns < frame.stamp_ns:
                    groups[patch.source.stamp_ns].append(feature)
            for features in groups.values():
                flow = self._measure(self._patches[features[0]].source, frame, np.array(features))
                self._advance(features, frame, set(flow.ids.tolist()) if flow else set())
                if flow:
                    self._observer.add_flow(flow)
                    flows.append(flow)
        return flows

    def _follow_observer(self) -> None:
        """Start and end patches with the observer's tracks, and note their new detections."""
        stamps = [frame.stamp_ns for frame in self._frames]
        tracks = self._observer.forecast(stamps[-1])
        known, self._patches = self._patches, {}
        for feature, stamp_ns in zip(tracks.ids.tolist(), tracks.detected_ns.tolist(), strict=True):
            frame = self._frames[min(bisect_left(stamps, stamp_ns), len(stamps) - 1)]
            patch = known.get(feature) or _Patch(frame, frame.stamp_ns, frame)
            if stamp_ns > patch.detected_in.stamp_ns:
                patch.detected_in, patch.look, patch.resemblance = frame, None, 0.0
                if patch.source.stamp_ns < frame.stamp_ns <= patch.tried_ns:
                    patch.source, patch.skipped = frame, 0
            self._patches[feature] = patch

    def _advance(self, features: list[int], frame: Frame, followed: set[int]) -> None:
        for feature in features:
            patch = self._patches[feature]
            patch.tried_ns = frame.stamp_ns
            patch.skipped += 1
            if feature in followed or patch.skipped > MAX_SKIPPED:
                patch.source, patch.skipped = frame, 0
        self._observer.health.counts['flow measured'] += len(followed)
        self._observer.health.counts['flow refused'] += len(features) - len(followed)

    def _measure(self, source: Frame, frame: Frame, ids: np.ndarray) -> Flow | None:
        observer, camera = self._observer, self._camera
        interval_ns = frame.stamp_ns - source.stamp_ns
        known = observer.estimate(source.stamp_ns)
        chosen = match(known.ids, ids)[1]
        if interval_ns > MAX_INTERVAL_NS or not chosen.any():
            return None
        ids, dt = known.ids[chosen], interval_ns * 1e-9
        then, now = observer.gyro.attitude(source.stamp_ns), observer.gyro.attitude(frame.stamp_ns)
        turn = then.T @ now  # b @ turn is where a static ray b has gone

        bearings = known.directions[chosen]
        predicted = (bearings + dt * known.velocity[chosen]) @ turn
        pixels, jacobians = project_with_jacobian(camera, np.concatenate([bearings, predicted]))
        usable = camera.contains(pixels, BORDER) & np.isfinite(jacobians.sum((1, 2)))
        usable = usable.reshape(2, -1).all(0)
        if not usable.any():
            return None
        ids = ids[usable]
        starts, guesses = pixels.reshape(2, -1, 2)[:, usable]
        before, after = jacobians.reshape(2, -1, 2, 3)[:, usable]
        before, to_still = before @ then.T, now @ _pseudo_inverse(after)

        # Starts are not rounded: a sharp patch matched to an interpolated one drifts steadily.
        ends, sigma = patches.track(
            source.gray, frame.gray, starts, guesses, before @ to_still, self._window
        )
        self._remember(ids, source, starts, before)
        for row in np.flatnonzero(np.isfinite(sigma)):
            patch = self._patches[ids[row]]
            if patch.detected_in is not source:
                doubt = self._doubt(patch, frame, ends[row], to_still[row])
                sigma[row] = np.hypot(sigma[row], doubt)

        rays = camera.unproject(np.concatenate([starts, ends])).reshape(2, -1, 3)
        # v̄ = ḃ + ω × b: turn the earlier ray with the gyro, then take the difference on the sphere.
        velocity = sphere.log(rays[1], rays[0] @ turn) / -dt
        variance = (sigma / (pixels_per_radian(after) * dt)) ** 2
        variance += PARALLAX_ERROR**2 * sphere.dot(velocity, velocity)[:, 0]
        good = np.isfinite(variance) & camera.contains(ends, BORDER)
        if not good.any():
            return None
        rate = observer.gyro.turn(source.stamp_ns, frame.stamp_ns) / dt
        columns = ids[good], rays[1][good], velocity[good], np.sqrt(variance[good])
        return Flow(frame.stamp_ns, interval_ns, *columns, rate)

    def _remember(
        self, ids: np.ndarray, source: Frame, pixels: np.ndarray, jacobians: np.ndarray
    ) -> None:
        """Give a look to the patches that were detected anew."""
        elsewhere = defaultdict(list)
        for feature, pixel, jacobian in zip(ids.tolist(), pixels, jacobians, strict=True):
            patch = self._patches[feature]
            if patch.detected_in is source:
                patch.look = _Look(source, pixel, jacobian)
            elif patch.look is None:
                elsewhere[patch.detected_in.stamp_ns].append(feature)
        for stamp_ns, features in elsewhere.items():
            known = self._observer.estimate(stamp_ns)
            pixels, jacobians = project_with_jacobian(self._camera, known.directions)
            jacobians = jacobians @ self._observer.gyro.attitude(stamp_ns).T
            seen = match(known.ids, np.array(features))[1] & np.isfinite(jacobians.sum((1, 2)))
            for row in np.flatnonzero(seen):
                patch = self._patches[known.ids[row]]
                patch.look = _Look(patch.detected_in, pixels[row], jacobians[row])

    def _doubt(self, patch: _Patch, frame: Frame, pixel: np.ndarray, to_still: np.ndarray) -> float:
        """Pixels to add to sigma because the patch is ceasing to look like the feature."""
        look = patch.look
        if look is None:
            return np.inf
        warp = look.jacobian @ to_still
        resemblance = patches.resemblance(
            look.frame.gray, look.pixel, warp, frame.gray, pixel, self._window
        )
        if resemblance < MIN_RESEMBLANCE:
            return np.inf
        fall, patch.resemblance = patch.resemblance - resemblance, resemblance
        return SUSPICION * max(fall - FADING, 0.0)


def _pseudo_inverse(wide: np.ndarray) -> np.ndarray:
    tall = so3.transpose(wide)
    return tall @ np.linalg.inv(wide @ tall + 1e-9 * np.eye(2))
