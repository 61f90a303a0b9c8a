"""The topics that an estimate and a frame turn into, for the nodes and for replay alike."""

from collections import deque
from collections.abc import Collection, Container, Iterator

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.formats import cdr
from bearing_eqf.geometry import so3
from bearing_eqf.observer.data.samples import FIRST_CHOSEN_ID, Bearings, Flow
from bearing_eqf.pipeline.listener import Listener
from bearing_eqf.pipeline.overlay import draw_overlay
from bearing_eqf.pipeline.pipeline import Pipeline
from bearing_eqf.target.primary import Target

MEASURED, FLOW, FILTERED = 'bearings/measured', 'bearings/flow', 'bearings/filtered'
BEARING, POINTS, TRUTH = 'bearing', 'bearings/points', 'bearings/truth'
FOLLOWED, SELECT = 'bearings/followed', 'target/select'
CHOSEN, PRIMARY = 'target/chosen_ids', 'target/ids'
MEASURED_LENS, TARGET_LENS = 'bearings/lens_assumed', 'target/lens_assumed'
OVERLAY = 'debug/image'
POSITION, POSE = 'target/position', 'target/pose'
TARGET_TYPES = {BEARING: 'Vector3Stamped', POSITION: 'PointStamped', POSE: 'PoseStamped'}


def of_target(
    target: Target, stamp_ns: int, frame_id: str, wanted: Container[str] = TARGET_TYPES
) -> Iterator[tuple[str, bytes]]:
    """Each of the `wanted` topics that there is something for, serialised."""
    if BEARING in wanted:
        yield BEARING, cdr.vector_stamped(stamp_ns, frame_id, target.bearing.tolist())
    if POSITION in wanted and target.position is not None:
        yield POSITION, cdr.vector_stamped(stamp_ns, frame_id, target.position.tolist())
    if POSE in wanted and target.rotation is not None:
        yield POSE, cdr.vector_stamped(stamp_ns, frame_id, pose_of(target).tolist())


def pose_of(target: Target) -> np.ndarray:
    """The position and the quaternion; one with no rotation has the camera's axes."""
    turn = (0, 0, 0, 1) if target.rotation is None else so3.to_quaternion_xyzw(target.rotation)
    return np.array([*(() if target.position is None else target.position), *turn])


class Annotator(Listener):
    """Draws each frame when the next one comes, by which time its detections have arrived."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.primary: Collection[int] = ()  # the ids of the primary target, which its owner sets
        self._observer, detector = pipeline.observer, pipeline.config.detector
        self._unlocked = pipeline.listener.unlocked
        is_tagged = detector.type == 'external' and 'apriltag' in detector.external.message
        self._has_markers = detector.type == 'aruco' or is_tagged
        self._held: tuple[Frame, Camera] | None = None
        self._measured: deque[Bearings] = deque(maxlen=8)
        self._flows: deque[Flow] = deque(maxlen=8)

    def on_fused(self, bearings: Bearings, accepted: np.ndarray) -> None:
        if bearings.ids[0] < FIRST_CHOSEN_ID:
            self._measured.append(bearings)

    def on_flow(self, flow: Flow) -> None:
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
        marks = measured, flow, estimate, self.primary, self._has_markers
        with self._unlocked():  # so that a viewer does not hold up the gyro
            return frame.stamp_ns, draw_overlay(frame, camera, *marks)
