"""The topics that an estimate and a frame turn into, for the nodes and for replay alike."""

import math
from collections import deque

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.config import Config
from bearing_eqf.control.target import PrimaryTarget
from bearing_eqf.detectors import features_per_target
from bearing_eqf.observer.samples import Bearings, Estimate, Flow
from bearing_eqf.pipeline.overlay import draw_overlay
from bearing_eqf.pipeline.pipeline import Pipeline

MEASURED, FLOW, FILTERED = 'bearings/measured', 'bearings/flow', 'bearings/filtered'
BEARING, POINTS, TRUTH = 'bearing', 'bearings/points', 'bearings/truth'


def primary_target(config: Config) -> PrimaryTarget:
    """Ids from an unknown detector are grouped in fours, as the corners of markers are."""
    detector = config.detector
    return PrimaryTarget(4 if detector.type == 'none' else features_per_target(detector))


class Centroid:
    """The topic `bearing`: the spherical centroid of the primary target."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.target = primary_target(pipeline.config)
        self._pipeline = pipeline
        self._epoch = pipeline.observer.epoch

    def of(self, estimate: Estimate) -> np.ndarray | None:
        """None while the target is lost. Call it for every estimate."""
        if self._epoch != self._pipeline.observer.epoch:
            self._epoch = self._pipeline.observer.epoch
            self.target.reset()
        rows = self.target.rows(estimate, self._pipeline.config.target.ids)
        if rows is None:
            return None
        # Plain floats, since NumPy's overhead is most of the work for a few features.
        x, y, z = map(sum, zip(*estimate.directions.take(rows, 0).tolist(), strict=True))
        length = math.hypot(x, y, z)
        return np.array((x / length, y / length, z / length)) if length > 1e-3 else None


class Annotator:
    """Draws each frame when the next one comes, by which time its detections have arrived."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._observer = pipeline.observer
        self._held: tuple[Frame, Camera] | None = None
        self._measured: deque[Bearings] = deque(maxlen=8)
        self._flows: deque[Flow] = deque(maxlen=8)

    def add_measured(self, measured: Bearings) -> None:
        self._measured.append(measured)

    def add_flow(self, flow: Flow) -> None:
        self._flows.append(flow)

    def forget(self) -> None:
        """Drop the held frame without drawing it."""
        self._held = None

    def exchange(self, newer: tuple[Frame, Camera] | None) -> tuple[int, np.ndarray] | None:
        """Hold `newer`, and return the stamp and the BGR overlay of the frame held before."""
        held, self._held = self._held, newer
        if held is None:
            return None
        frame, camera = held
        # A slow detector's result is drawn on the first frame after it came, where it was made.
        measured = None
        while self._measured and self._measured[0].stamp_ns <= frame.stamp_ns:
            measured = self._measured.popleft()
        flow = next((f for f in self._flows if f.stamp_ns == frame.stamp_ns), None)
        estimate = self._observer.estimate(frame.stamp_ns)
        return frame.stamp_ns, draw_overlay(frame, camera, measured, flow, estimate)
