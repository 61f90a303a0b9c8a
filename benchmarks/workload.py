"""Simulated input by frame period, and a pipeline that turns it into serialised topics."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from bearing_eqf import Bearings, Config, Flow, Frame, Pipeline
from bearing_eqf.formats import cdr, clouds
from bearing_eqf.pipeline.listener import Listener
from bearing_eqf.sim.simulator import GyroSample, Simulator

FRAME_ID = 'camera_optical_frame'
clock = time.thread_time  # all timed work is on this thread, and other programs change it little


class Sample(NamedTuple):
    """A gyro sample in plain floats, as a message gives it."""

    stamp_ns: int
    rate: list[float]


class Period(NamedTuple):
    """A frame, and the gyro samples that came since the one before."""

    samples: list[Sample]
    frame: Frame


def periods(simulator: Simulator) -> Iterator[Period]:
    """Each is rendered when it is asked for."""
    samples = []
    for _, item in simulator.events():
        if isinstance(item, GyroSample):
            samples.append(Sample(item.stamp_ns, item.rate.tolist()))
        elif isinstance(item, Frame):
            yield Period(samples, item)
            samples = []


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    """What one call costs."""
    start = clock()
    work(*arguments)
    return clock() - start


class Product(Listener):
    """The pipeline with its four outputs. `features` is how many the newest output held."""

    def __init__(self, simulator: Simulator, changes: dict[str, Any] | None = None) -> None:
        config = Config().updated(simulator.parameters() | (changes or {}))
        self.pipeline = Pipeline(config, simulator.camera, listener=self)
        self.features = 0

    def on_measured(self, bearings: Bearings) -> None:
        self._write(clouds.write_bearings, bearings)

    def on_flow(self, flow: Flow) -> None:
        self._write(clouds.write_flow, flow)

    def take(self, period: Period, detections: Bearings | None = None) -> None:
        """Afterwards the pipeline's stopwatch holds the stages of this period alone."""
        self.pipeline.stopwatch.seconds.clear()
        self.step(period.samples)
        self.pipeline.add_image(period.frame)
        if detections:
            self.pipeline.add_detections(detections)
        with self.pipeline.stopwatch('observer'):
            self.pipeline.observer.prepare()

    def step(self, samples: Iterable[Sample]) -> None:
        """Gyro samples in, bearings out. No frame waits for them, so no other stage runs."""
        pipeline = self.pipeline
        with pipeline.stopwatch('gyro steps with output'):
            for stamp_ns, rate in samples:
                pipeline.add_gyro(stamp_ns, rate)
                if estimate := pipeline.poll():
                    self.features = len(estimate.ids)
                    clouds.write_estimate(estimate, FRAME_ID)
                    if target := pipeline.primary.target():
                        cdr.vector_stamped(stamp_ns, FRAME_ID, target.bearing.tolist())

    def _write(self, writer: Callable[[Any, str], bytes], sample: object) -> None:
        with self.pipeline.stopwatch('serialising detections and flow'):
            writer(sample, FRAME_ID)
