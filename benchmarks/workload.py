"""Simulated messages, and a pipeline that does for them all that the nodes do, on a CPU clock."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bearing_eqf import Bearings, Config, Frame, Pipeline
from bearing_eqf.formats import cdr, clouds
from bearing_eqf.intake import Intake
from bearing_eqf.outputs import Centroid
from bearing_eqf.replay import messages
from bearing_eqf.replay.simulation import CAMERA_FRAME, IMU_FRAME
from bearing_eqf.sim.simulator import GyroSample, Simulator

clock = time.process_time  # other programs on the machine hardly change it


class Period(NamedTuple):
    """A frame, and the messages from the one before it up to its own."""

    frame: Frame
    messages: list[tuple[str, Any]]  # role and message


def periods(simulator: Simulator) -> Iterator[Period]:
    """Each is rendered when it is asked for, so that frames are as cold as a camera's."""
    batch: list[tuple[str, Any]] = []
    for _, item in simulator.events():
        if isinstance(item, GyroSample):
            batch.append(('imu', serialized_imu(item)))
        elif isinstance(item, Frame):
            info = messages.camera_info_message(item.stamp_ns, simulator.camera, CAMERA_FRAME)
            image = messages.image_message(item.stamp_ns, item.gray, CAMERA_FRAME)
            yield Period(item, [*batch, ('camera_info', info), ('image', image)])
            batch = []


def serialized_imu(sample: GyroSample) -> bytes:
    """As the nodes receive it."""
    return bytes(messages.serialize(messages.imu_message(sample.stamp_ns, sample.rate, IMU_FRAME)))


class Product:
    """Messages in and serialised topics out. `features` counts what the newest output held."""

    def __init__(self, simulator: Simulator, **changes: Any) -> None:
        self.pipeline = pipeline = Pipeline(Config().updated(simulator.parameters() | changes))
        self.features = 0
        self._intake, self._centroid = Intake(pipeline), Centroid(pipeline)
        pipeline.on_measured = lambda seen: self._write(clouds.write_bearings, seen)
        pipeline.on_flow = lambda flow: self._write(clouds.write_flow, flow)

    def run(self, batch: list[tuple[str, Any]]) -> dict[str, float]:
        """Seconds in each stage and in 'total'. The role 'bearings' takes a Bearings object."""
        seconds = self.pipeline.stopwatch.seconds
        seconds.clear()
        start = clock()
        for role, message in batch:
            if isinstance(message, Bearings):
                self.pipeline.add_detections(message)
            else:
                self._intake.take(role, message)
            self._publish()
        total = clock() - start
        return {**seconds, 'intake': total - sum(seconds.values()), 'total': total}

    def _publish(self) -> None:
        with self.pipeline.stopwatch('estimate'):
            estimate = self.pipeline.poll()
        if estimate is None:
            return
        self.features = len(estimate.ids)
        with self.pipeline.stopwatch('output'):
            clouds.write_estimate(estimate, CAMERA_FRAME)
            if (centre := self._centroid.of(estimate)) is not None:
                cdr.vector_stamped(estimate.stamp_ns, CAMERA_FRAME, centre)

    def _write(self, writer: Any, sample: Any) -> None:
        with self.pipeline.stopwatch('output'):
            writer(sample, CAMERA_FRAME)


def by_stage(runs: list[dict[str, float]]) -> dict[str, np.ndarray]:
    """The seconds of every run for each stage, 0 where it did not occur; the dearest first."""
    sums: Counter[str] = Counter()
    for run in runs:
        sums.update(run)
    return {stage: np.array([run.get(stage, 0.0) for run in runs]) for stage, _ in sums.most_common()}
