"""The simulator played through a Pipeline, scored as a controller sees it."""

import numpy as np

import rendered
from bearing_eqf import Config, Frame, Pipeline
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import GyroSample, Simulator
from benchmarks.recorder import Recorder


class Flight(Recorder):
    """`rows` has the time, id, error in degrees, sigma in degrees and status of every output."""

    def __init__(self, parameters=(), **scenario):
        super().__init__()
        scenario = Scenario(**{'width': 480, 'height': 320, 'duration': 2, **scenario})
        self.simulator = Simulator(scenario)
        self.items = [item for _, item in rendered.events(scenario)]
        config = Config().updated(self.simulator.parameters() | dict(parameters))
        self.pipeline = Pipeline(config, self.simulator.camera, listener=self)
        self.counts, self.problems = self.pipeline.health.counts, self.pipeline.health.problems
        self.rows = []

    def time(self, stamp_ns):
        return (stamp_ns - self.simulator.start_ns) * 1e-9

    def play(self, edit=lambda frame: frame, on_truth=lambda truth: None):
        for item in self.items:
            if isinstance(item, GyroSample):
                self.pipeline.add_gyro(item.stamp_ns, item.rate)
            elif isinstance(item, Frame):
                self.pipeline.add_image(edit(item))
            else:
                on_truth(item)
            if estimate := self.pipeline.poll():
                self._score(estimate)
        return self

    def _score(self, estimate):
        truth = self.simulator.truth(estimate.stamp_ns)
        wanted = truth.directions[(estimate.ids - truth.ids[0]) % len(truth.ids)]
        errors = sphere.angle(estimate.directions, wanted)
        columns = estimate.ids, np.degrees(errors), np.degrees(estimate.sigma), estimate.status
        self.rows += [(self.time(estimate.stamp_ns), *row) for row in zip(*columns, strict=True)]

    def between(self, start, end=np.inf):
        """The errors, sigmas and statuses of the outputs in that time; there must be some."""
        rows = np.array([row[2:] for row in self.rows if start <= row[0] < end])
        assert len(rows)
        return rows.T

    def rms(self, start=0.3, end=np.inf):
        return np.sqrt(np.mean(self.between(start, end)[0] ** 2))

    def true_velocity(self, flow):
        """v̄ over the flow's interval, from the true bearings and attitudes."""
        stamps = flow.stamp_ns - flow.interval_ns, flow.stamp_ns
        (before, after), (then, now) = (
            map(self.simulator.truth, stamps),
            (self.simulator.pose(stamp_ns).rotation for stamp_ns in stamps),
        )
        rows = flow.ids - after.ids[0]
        moved = before.directions[rows] @ so3.transpose(then) @ now
        return sphere.log(after.directions[rows], moved) / (-1e-9 * flow.interval_ns)
