"""How a pipeline hands its intermediate results to the node or the replay that runs it."""

import contextlib

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.rig.findings import Findings


class Listener:
    """Ignores every result. Override the methods for those that you need."""

    def on_measured(self, bearings: Bearings) -> None:
        """Receive the detections that this pipeline has made from an image or from pixels."""

    def on_fused(self, bearings: Bearings, accepted: np.ndarray) -> None:
        """Receive detections from any source once they are fused, and a mask (N,) of inliers."""

    def on_flow(self, flow: Flow) -> None:
        """Receive the flow that this pipeline has measured. It is empty if there was none."""

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        """Receive a frame after all stages have processed it."""

    def on_findings(self, findings: Findings) -> None:
        """Receive the rig's calibration whenever it changes."""

    def on_chosen(self, ids: tuple[int, ...]) -> None:
        """Receive the features that the user has just selected. There are none for a release."""

    def on_followed(self, bearings: Bearings) -> None:
        """Receive the chosen box, as it was found in a frame by its appearance."""

    def defer_frames(self) -> bool:
        """Return True to call `process_frames` later, when the gyro has reached a waiting frame."""
        return False

    def is_starved(self) -> bool:
        """Return True if processor time is so short that work which can wait should."""
        return False

    def unlocked(self) -> contextlib.AbstractContextManager:
        """Return the context for work on pixels, during which another thread may add the gyro."""
        return contextlib.nullcontext()


class Broadcast(Listener):
    """Passes each result on to all of its `listeners`."""

    def __init__(self) -> None:
        self.listeners: list[Listener] = []

    def on_measured(self, bearings: Bearings) -> None:
        for listener in self.listeners:
            listener.on_measured(bearings)

    def on_fused(self, bearings: Bearings, accepted: np.ndarray) -> None:
        for listener in self.listeners:
            listener.on_fused(bearings, accepted)

    def on_flow(self, flow: Flow) -> None:
        for listener in self.listeners:
            listener.on_flow(flow)

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        for listener in self.listeners:
            listener.on_frame(frame, camera)

    def on_findings(self, findings: Findings) -> None:
        for listener in self.listeners:
            listener.on_findings(findings)

    def on_chosen(self, ids: tuple[int, ...]) -> None:
        for listener in self.listeners:
            listener.on_chosen(ids)

    def on_followed(self, bearings: Bearings) -> None:
        for listener in self.listeners:
            listener.on_followed(bearings)
