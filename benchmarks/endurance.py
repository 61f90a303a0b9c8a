"""Delay, accuracy and memory of the live nodes over time: a soak, or an overload."""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np
from sensor_msgs.msg import PointCloud2

from bearing_eqf.config.files import NODES
from benchmarks.live.feed import Clip, Feed, estimates, spawn_feed
from benchmarks.live.graph import Child, Graph, private_graph

# Seconds, and fields of the scenario.
LOADS: dict[str, tuple[float, dict[str, float]]] = {
    'soak': (1200, {}),
    'overload': (60, {'width': 1280, 'height': 720, 'frame_rate': 60, 'imu_rate': 1000}),
    'flood': (30, {'width': 1280, 'height': 720, 'frame_rate': 200, 'imu_rate': 4000}),
    'starved': (40, {}),  # one process, which shares one core with busy loops
}
_BUSY_LOOPS = 6
_SLICE = 2.0  # seconds between two clearings of what the watcher has heard
_SCORED = 100  # outputs per slice


def run(load: str, seconds: float | None, parts: int, single_process: bool) -> None:
    """Print a row for each part of the run."""
    usual_seconds, settings = LOADS[load]
    length = (seconds or usual_seconds) / parts
    clip = Clip(None, **settings)
    with private_graph() as graph:
        camera = spawn_feed(graph, clip, ['image', 'camera_info'])
        pinned = ['taskset', '-c', str(max(os.sched_getaffinity(0)))] * (load == 'starved')
        groups = [NODES[:3]] if single_process or pinned else [(name,) for name in NODES[:3]]
        children = [
            graph.run('run', *names, values=clip.parameters, prefix=pinned) for names in groups
        ]
        heard = graph.record(PointCloud2, 'bearings/filtered', raw=True)
        feed = Feed(graph, clip, ['imu'])
        graph.await_status('/observer_node', 'features detected: 4')
        if pinned:
            for _ in range(_BUSY_LOOPS):
                graph.spawn(*pinned, sys.executable, '-c', 'while True: pass')
        time.sleep(3)
        print(
            '| Until (s) | Outputs per s | Delay: median (ms) | p99 | Age of detection (ms) '
            '| Error (° RMS) | Frames skipped | Memory of each process (MB) |'
        )
        print('|---' * 8 + '|')
        for part in range(parts):
            heard.clear()
            start, skipped = time.monotonic(), _skipped(graph)
            delays, scored = [], []
            while time.monotonic() < start + length:
                time.sleep(min(_SLICE, length))
                block = heard[:]
                del heard[: len(block)]
                delays.append(feed.delays(block))
                scored += block[:: max(len(block) // _SCORED, 1)]
            for child in children:
                if child.poll() is not None:
                    raise SystemExit(f'A node ended with status {child.returncode}:\n{child.log}')
            delay, elapsed = np.concatenate(delays), time.monotonic() - start
            found = estimates(scored[:: max(len(scored) // 500, 1)])
            age = np.median(np.concatenate([e.age for e in found])) * 1e3
            memory = ', '.join(f'{_megabytes(child):.1f}' for child in children)
            print(
                f'| {(part + 1) * length:.0f} | {len(delay) / elapsed:.0f} '
                f'| {np.median(delay):.2f} | {np.quantile(delay, 0.99):.1f} | {age:.0f} '
                f'| {clip.rms(found):.3f} | {_skipped(graph) - skipped} | {memory} |',
                flush=True,
            )
        for child in (camera, *children):
            print(*sorted({line.partition(']: ')[2] for line in child.log.splitlines()}), sep='\n')


def _skipped(graph: Graph) -> int:
    names = ('/feature_node', '/flow_node')
    return sum(int(graph.facts(name).get('image skipped (total)', 0)) for name in names)


def _megabytes(child: Child) -> float:
    lines = Path(f'/proc/{child.pid}/status').read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith('VmRSS')) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('load', choices=LOADS)
    parser.add_argument('--seconds', type=float)
    parser.add_argument('--parts', type=int, default=4)
    parser.add_argument('--single-process', action='store_true')
    run(**vars(parser.parse_args()))


if __name__ == '__main__':
    main()
