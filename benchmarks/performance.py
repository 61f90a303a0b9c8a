"""Cost, as ratios within one run. docs/results/cost.md has the figures and the method."""

import argparse
import gc
import platform
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bearing_eqf.sim.scenario import Scenario
from benchmarks import frame_cost, replay_cost
from benchmarks.frame_cost import FrameCost
from benchmarks.tables import markdown

SIZES = ((752, 480), (1280, 720))
PARTS = ('frame', 'latency', 'features', 'replay')


class Row(NamedTuple):
    """One ratio."""

    work: str
    baseline: str
    ours: float
    theirs: float
    unit: str

    def cells(self) -> list[str]:
        figures = f'{self.ours:.3g} / {self.theirs:.3g} {self.unit}'
        return [self.work, self.baseline, figures, f'{self.ours / self.theirs:.2f}×']


def frame_rows(costs: dict[str, FrameCost]) -> Iterator[Row]:
    for size, cost in costs.items():
        work, ours = f'One frame period, {size}', 1e3 * cost.product.mean()
        yield Row(work, '`detectMarkers`', ours, 1e3 * cost.opencv.mean(), 'ms')
        if len(cost.apriltag):
            yield Row(work, '`pupil-apriltags`', ours, 1e3 * cost.apriltag.mean(), 'ms')


def latency_rows(delays: dict[str, np.ndarray]) -> Iterator[Row]:
    """The first entry is the baseline."""
    bare = next(iter(delays.values()))
    for subject in (name for name in delays if name.startswith('observer_node')):
        for name, share in (('median', 0.5), ('p99', 0.99)):
            ours, theirs = (float(np.quantile(each, share)) for each in (delays[subject], bare))
            yield Row(f'Delay of {subject}, {name}', 'Bare node', ours, theirs, 'ms')


def feature_rows(scale: float) -> Iterator[Row]:
    one, hundred = frame_cost.gyro_step((1, 100), 30 * scale)
    yield Row('A gyro step, 100 features', '1 feature', 1e6 * hundred, 1e6 * one, 'µs')
    few, many = frame_cost.many_features((40, 400), 8 * scale)
    yield Row('One frame period, 400 features', '40 features', 1e3 * many, 1e3 * few, 'ms')


def replay_rows(scale: float) -> Iterator[Row]:
    for width, height, rate in ((640, 480, 20), (752, 480, 30)):
        scenario = Scenario(width=width, height=height, frame_rate=rate, duration=30 * scale)
        work = f'Replay, {width}×{height} at {rate} Hz'
        seconds = replay_cost.beside_detection(scenario, rounds=max(round(5 * scale), 1))
        yield Row(work, '`detectMarkers`', *seconds, 's')
    duration = 10 * scale
    short, long = replay_cost.short_and_long(duration, 10)
    work, baseline = f'Replay of {10 * duration:g} s', f'{duration:g} s'
    yield Row(f'{work}, time', baseline, long.seconds, short.seconds, 's')
    yield Row(f'{work}, peak memory', baseline, long.peak_bytes / 1e6, short.peak_bytes / 1e6, 'MB')


def stage_table(costs: dict[str, FrameCost]) -> str:
    """Milliseconds per frame period."""
    columns = [
        {**cost.stages, '**all of it**': cost.product, '`detectMarkers`': cost.opencv}
        for cost in costs.values()
    ]
    rows = [[name, *(_spread(column[name]) for column in columns)] for name in columns[0]]
    return markdown(['Stage', *(f'{size}: mean / p99 / max, ms' for size in costs)], rows)


def latency_table(delays: dict[str, np.ndarray]) -> str:
    rows = [[name, f'{np.median(ms):.2f}', _spread(1e-3 * ms)] for name, ms in delays.items()]
    return markdown(['Imu in to message out', 'Median, ms', 'Mean / p99 / max, ms'], rows)


def _spread(seconds: np.ndarray) -> str:
    figures = seconds.mean(), np.percentile(seconds, 99), seconds.max()
    return ' / '.join(f'{1e3 * figure:.2f}' for figure in figures)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--only', nargs='+', choices=PARTS, default=PARTS)
    parser.add_argument('--scale', type=float, default=1.0, help='factor on every duration')
    arguments = parser.parse_args(argv)
    if not arguments.scale >= 0.05:
        parser.error('give a --scale of 0.05 or more')
    cv2.setNumThreads(1)  # both as the nodes do
    gc.freeze()
    costs = {
        f'{width}×{height}': frame_cost.one_marker(width, height, 30 * arguments.scale)
        for width, height in SIZES
        if 'frame' in arguments.only
    }
    rows = list(frame_rows(costs))
    delays = {}
    if 'latency' in arguments.only:
        from benchmarks import latency  # needs rclpy, as no other part does

        delays = latency.measure(8 * arguments.scale)
        rows += latency_rows(delays)
    if 'features' in arguments.only:
        rows += feature_rows(arguments.scale)
    if 'replay' in arguments.only:
        rows += replay_rows(arguments.scale)

    print(
        f'Python {platform.python_version()}, NumPy {np.__version__}, OpenCV {cv2.__version__} '
        f'on one thread, {platform.machine()}.\n'
    )
    header = ['Work', 'Baseline', 'Ours / baseline', 'Ratio']
    print(markdown(header, [row.cells() for row in rows]))
    if costs:
        print(f'\n{stage_table(costs)}')
    if delays:
        print(f'\n{latency_table(delays)}')
    if any(not len(cost.apriltag) for cost in costs.values()):
        print('\npupil-apriltags is not installed, so its rows are left out.')


if __name__ == '__main__':
    main()
