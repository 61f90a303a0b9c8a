"""Takes what a rolling shutter saw, row after row, to the frame's stamp.

The gyro gives the camera's turn in between, and the observer each feature's own motion.
"""

import dataclasses

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.shutter import RollingShutterCamera
from bearing_eqf.flow.velocity import Step
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.rows import match
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.observer.observer import Observer


def turning(camera: Camera, stamp_ns: int, readout: float, observer: Observer) -> Camera:
    """The camera of this frame."""
    if not readout:
        return camera
    reach_ns, turn = round(readout * 5e8), observer.gyro.turn
    turns = turn(stamp_ns, stamp_ns - reach_ns), turn(stamp_ns, stamp_ns + reach_ns)
    return RollingShutterCamera.from_rotations(camera, readout, *turns)


def bearings_at_stamp(seen: Bearings, camera: Camera, observer: Observer) -> Bearings:
    if not isinstance(camera, RollingShutterCamera):
        return seen
    moved = _moved(seen.ids, seen.directions, camera, seen.stamp_ns, observer)
    return dataclasses.replace(seen, directions=sphere.normalize(seen.directions - moved))


def flow_between_stamps(flow: Flow, step: Step, observer: Observer) -> Flow:
    earlier, later = step.start.camera, step.end.camera
    if not (isinstance(earlier, RollingShutterCamera) and isinstance(later, RollingShutterCamera)):
        return flow
    (start_ns, end_ns), dt = step.stamps, flow.interval_ns * 1e-9
    turn = observer.gyro.attitude(start_ns).T @ observer.gyro.attitude(end_ns)
    starts = (flow.directions - dt * flow.velocity) @ turn.T
    before = _moved(flow.ids, starts, earlier, start_ns, observer) @ turn
    after = _moved(flow.ids, flow.directions, later, end_ns, observer)
    return dataclasses.replace(flow, velocity=flow.velocity - (after - before) / dt)


def _moved(
    ids: np.ndarray,
    rays: np.ndarray,
    camera: RollingShutterCamera,
    stamp_ns: int,
    observer: Observer,
) -> np.ndarray:
    """How far v̄ takes each feature between the stamp and its row's exposure."""
    known = observer.predict(stamp_ns, stamp_ns)
    index, present = match(ids, known.ids)
    if not present.any():
        return np.zeros_like(rays)
    delays = np.nan_to_num(camera.delays(camera.project(rays))) * present
    return delays[:, None] * known.velocity[index]
