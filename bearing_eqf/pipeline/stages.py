"""The two stages that look at pixels. Each asks the observer where to look, and feeds it."""

import contextlib
from collections.abc import Callable

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame, Shot
from bearing_eqf.config import Config
from bearing_eqf.detectors import make_detector
from bearing_eqf.detectors.base import Detections
from bearing_eqf.detectors.external import ExternalDetector, PixelDetections
from bearing_eqf.detectors.partial import PartialMarkers
from bearing_eqf.detectors.rays import detected_bearings, expected_pixels, predicted_pixels
from bearing_eqf.flow.tracker import FlowTracker
from bearing_eqf.observer.data.samples import Bearings, Flow, IntervalPrediction
from bearing_eqf.observer.observer import Observer
from bearing_eqf.pipeline import rolling
from bearing_eqf.pipeline.timing import Stopwatch

Unlocked = Callable[[], contextlib.AbstractContextManager]  # surrounds work that needs no observer


class FlowStage:
    """v̄ from the frames of one size."""

    def __init__(self, config: Config, observer: Observer) -> None:
        corners = config.detector.type == 'template'
        self._tracker = FlowTracker(config.flow, config.observer.max_delay, corners)
        self._observer, self._counts = observer, observer.health.counts
        self.newest_ns = 0

    def keep(self, shot: Shot) -> None:
        self._tracker.add_frame(shot)
        self.newest_ns = shot.frame.stamp_ns

    def measure(self, unlocked: Unlocked) -> list[Flow]:
        """Follow every feature as far as the newest frame, from its newest detection if need be."""
        tracker, observer, flows = self._tracker, self._observer, []
        known: dict[tuple[int, int], IntervalPrediction] = {}  # mostly, one serves the whole frame

        def predict(stamps: tuple[int, int]) -> IntervalPrediction:
            return known.get(stamps) or known.setdefault(stamps, observer.predict(*stamps))

        for update in tracker.due_updates(predict(tracker.newest_stamps)):
            expected = predict(update.stamps)
            with unlocked():
                tracker.update(update, expected)
        while step := tracker.next_step():
            expected = predict(step.stamps)
            with unlocked():
                flow = tracker.measure(step, expected)
            self._counts['flow measured'] += len(flow.ids)
            self._counts['flow refused'] += len(step.ids) - len(flow.ids)
            if len(flow.ids):
                flows.append(rolling.flow_between_stamps(flow, step, observer))
                observer.add_flow(flows[-1])
                known.clear()
        return flows


class DetectionStage:
    """y from a frame, if this process `detects`, or from the pixels of the user's own detector."""

    def __init__(
        self, config: Config, observer: Observer, stopwatch: Stopwatch, detects: bool
    ) -> None:
        self.detector = make_detector(config.detector) if detects else None
        self._external = ExternalDetector(config.detector)
        self._seeks_markers = config.detector.type == 'aruco'
        pad = [int(number) for number in config.target.markers[::4]]
        has_pad = detects and self._seeks_markers and pad
        self._partial = PartialMarkers(config.detector.aruco.dictionary, pad) if has_pad else None
        self._observer, self._stopwatch = observer, stopwatch

    def of_frame(
        self, frame: Frame, camera: Camera, known: IntervalPrediction, unlocked: Unlocked
    ) -> Bearings:
        """`known` is the prediction at the frame's stamp. Raises InputError."""
        assert self.detector
        observer, stamp_ns = self._observer, frame.stamp_ns
        with self._stopwatch('observer'):
            if self._seeks_markers:  # they tell their own ids, and σ would be most of the work
                expected = predicted_pixels(known, camera)
            else:
                expected = expected_pixels(observer.estimate(stamp_ns), camera)
        with unlocked(), self._stopwatch('detection'):
            detections = self.detector.detect(frame, expected)
        bearings = self._on_sphere(stamp_ns, detections, camera)
        if self._partial:
            with unlocked(), self._stopwatch('detection'):
                bearings = self._partial.complete(bearings, frame.gray, camera, known)
        return bearings

    def of_pixels(self, found: PixelDetections, camera: Camera) -> Bearings:
        found = self._external.validate(found, camera, self._observer.health)
        expected = expected_pixels(self._observer.estimate(found.stamp_ns), camera)
        named = self._external.identify(found, expected, camera, self._observer.health)
        return self._on_sphere(found.stamp_ns, named, camera)

    def _on_sphere(self, stamp_ns: int, detections: Detections, camera: Camera) -> Bearings:
        with self._stopwatch('to sphere'):
            bearings = detected_bearings(stamp_ns, detections, camera)
            bearings = rolling.bearings_at_stamp(bearings, camera, self._observer)
        if len(bearings.ids) < len(detections.ids):
            self._observer.health.report(
                'camera.outside',
                'A detection lies where the lens model is not valid, and is dropped. Check that '
                'the calibration covers the whole image, and that pixels are of the raw image.',
            )
        return bearings
