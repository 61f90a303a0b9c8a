"""The simulator, the pipeline and the controller in one loop, in simulated time and without ROS."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bearing_eqf import Bearings, Config, Estimate, Frame, Pipeline
from bearing_eqf.control.controller import Command, Controller
from bearing_eqf.geometry import sphere
from bearing_eqf.sim.detector import SlowDetector
from bearing_eqf.sim.simulator import GyroSample, Simulator

COMMAND_DELAY_NS = 10_000_000  # from the controller to the actuator, ahead of the actuator's lag


class Trace(NamedTuple):
    """The truth at each gyro sample."""

    times: np.ndarray  # seconds from the start
    errors: np.ndarray  # the angle between the target's centroid and the optical axis
    in_view: np.ndarray  # whether every feature is in the image


class _Held:
    """Stands in for the pipeline: the newest detection, as if it were the bearing now."""

    def __init__(self) -> None:
        self._newest: Bearings | None = None
        self._now_ns = 0

    def add_gyro(self, stamp_ns: int, rate: np.ndarray) -> None:
        self._now_ns = stamp_ns

    def add_image(self, frame: Frame) -> None:
        """Only the detector looks at images."""

    def add_detections(self, bearings: Bearings) -> None:
        self._newest = bearings

    def poll(self) -> Estimate | None:
        if self._newest is None:
            return None
        ids, directions = self._newest.ids, self._newest.directions
        zeros = np.zeros(len(ids))
        age = zeros + (self._now_ns - self._newest.stamp_ns) * 1e-9
        return Estimate(self._now_ns, ids, directions, 0 * directions, zeros, age, zeros)


def close_loop(
    simulator: Simulator,
    parameters: Mapping[str, Any],
    detector: SlowDetector | None = None,
    filtered: bool = True,
) -> Trace:
    """Command once per gyro sample. With no `detector`, the pipeline's own runs on the images.

    Unless `filtered`, the controller gets the newest detection in place of the pipeline's output.
    """
    values = {**simulator.parameters(), 'ibvs.enabled': True}
    if detector:
        values |= {'detector.type': 'none', 'observer.bearing_noise': detector.noise}
    config = Config().updated({**values, **parameters})
    source = Pipeline(config, simulator.camera) if filtered else _Held()
    controller = Controller(config.ibvs)
    on_their_way: deque[tuple[int, Command]] = deque()
    rows = []
    for arrival_ns, item in simulator.events(render=filtered):
        if isinstance(item, Frame):
            source.add_image(item)
        elif isinstance(item, GyroSample):
            source.add_gyro(item.stamp_ns, item.rate)
        else:
            for _, detection in detector.step(item) if detector else ():
                source.add_detections(detection)
            estimate = source.poll()
            if estimate and estimate.primary is not None and config.ibvs.mode == 'pointing':
                estimate = estimate.take(estimate.primary)
            on_their_way.append(
                (arrival_ns + COMMAND_DELAY_NS, controller.command(estimate, arrival_ns))
            )
            while on_their_way[0][0] <= arrival_ns:
                command = on_their_way.popleft()[1]
                simulator.command(command.linear, command.angular)
            whole = len(item.bearings.ids) == len(item.everything.ids)
            rows.append((item.stamp_ns, item.everything.directions.sum(0), whole))
    stamps_ns, sums, in_view = map(np.array, zip(*rows, strict=True))
    errors = sphere.angle(sphere.normalize(sums), sphere.E3)
    return Trace((stamps_ns - simulator.start_ns) * 1e-9, errors, in_view)
