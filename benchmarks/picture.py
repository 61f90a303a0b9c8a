"""Draws the README's picture from one run of the simulator."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bearing_eqf import Bearings, Camera, Config, Flow, Frame, Pipeline
from bearing_eqf.pipeline.listener import Listener
from bearing_eqf.pipeline.outputs import Annotator
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import GyroSample, Simulator

OUTAGE = (2.0, 3.5)
SHOWN = 2.9  # the time of the frame


class _Painter(Listener):
    """Draws every frame of a pipeline, and keeps the detections that found something."""

    def __init__(self, simulator: Simulator) -> None:
        config = Config().updated(simulator.parameters())
        self.pipeline = Pipeline(config, simulator.camera, listener=self)
        self.found: list[Bearings] = []
        self.overlays: list[tuple[int, np.ndarray] | None] = []
        self._annotator = Annotator(self.pipeline)

    def on_measured(self, bearings: Bearings) -> None:
        if len(bearings.ids):
            self.found.append(bearings)

    def on_flow(self, flow: Flow) -> None:
        self._annotator.on_flow(flow)

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        self.overlays.append(self._annotator.exchange((frame, camera)))


def run() -> tuple[np.ndarray, np.ndarray]:
    """A BGR overlay, and rows of time and the true, held and filtered azimuth of one corner."""
    simulator = Simulator(Scenario(duration=4.5, undecodable=OUTAGE))
    painter, rows = _Painter(simulator), []
    pipeline, found, overlays = painter.pipeline, painter.found, painter.overlays
    for _, item in simulator.events():
        if isinstance(item, Frame):
            pipeline.add_image(item)
        elif isinstance(item, GyroSample):
            pipeline.add_gyro(item.stamp_ns, item.rate)
            if (estimate := pipeline.poll()) and len(estimate.ids):
                samples = simulator.truth(item.stamp_ns), found[-1], estimate
                x, _, z = np.transpose([sample.directions[0] for sample in samples])
                time = (item.stamp_ns - simulator.start_ns) * 1e-9
                rows.append([time, *np.degrees(np.arctan2(x, z))])
    drawn = overlays[round(SHOWN * simulator.scenario.frame_rate) + 1]
    assert drawn
    return drawn[1], np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('output', type=Path, help='such as docs/images/overview.jpg')
    output = parser.parse_args().output
    overlay, rows = run()
    time, truth, held, filtered = rows[rows[:, 0] > 1].T
    figure = Figure((11, 3.3), layout='constrained')
    view, plot = figure.subplots(1, 2, width_ratios=(1, 1.25))
    view.imshow(overlay[:, :, ::-1])
    view.set_axis_off()
    plot.axvspan(*OUTAGE, color='0.93', label='marker cannot be decoded')
    plot.plot(time, truth, color='0.7', linewidth=5, label='truth')
    plot.plot(time, held, color='tab:orange', label='newest detection')
    plot.plot(time, filtered, color='tab:blue', label='bearing_eqf')
    plot.set(xlabel='time (s)', ylabel='azimuth of one corner (°)', xlim=time[[0, -1]])
    plot.legend(ncols=4, loc='lower center', bbox_to_anchor=(0.5, 1), frameon=False, fontsize=9)
    figure.savefig(output, dpi=110)


if __name__ == '__main__':
    main()
