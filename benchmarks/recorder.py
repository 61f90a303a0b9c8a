"""A pipeline's listener that keeps what it hears, for benchmarks and tests."""

from bearing_eqf import Bearings, Camera, Flow, Frame
from bearing_eqf.pipeline.listener import Listener


class Recorder(Listener):
    """`messages` holds the detections and the flow together, in the order they were made."""

    def __init__(self) -> None:
        self.measured: list[Bearings] = []
        self.flows: list[Flow] = []  # only those with a feature
        self.messages: list[Bearings | Flow] = []
        self.frame_stamps: list[int] = []

    def on_measured(self, bearings: Bearings) -> None:
        self.measured.append(bearings)
        self.messages.append(bearings)

    def on_flow(self, flow: Flow) -> None:
        if len(flow.ids):
            self.flows.append(flow)
        self.messages.append(flow)

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        self.frame_stamps.append(frame.stamp_ns)
