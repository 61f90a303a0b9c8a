"""Camera and vision on one host, observer and controller on another, over a link that fails."""

import argparse
import bisect
import dataclasses
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import PointCloud2

from bearing_eqf import Estimate, Status
from benchmarks.live.feed import Clip, estimates, spawn_feed
from benchmarks.live.graph import Heard, private_graph
from benchmarks.live.hosts import ADDRESSES, Hosts, two_hosts

LOSS, PARTITION, AFTERMATH = 10, 2.0, 4.0  # per cent, and seconds
RECOVERED = 0.3  # degrees
_HEADER = (
    '| IMU on | Error, no loss (° RMS) | Error, 10 % loss | Outputs, 10 % loss '
    '| Controller stops after (s) | Recovery (s) |\n' + '|---' * 6 + '|'
)


def measure(hosts: Hosts, imu_host: str, seconds: float, partitions: int) -> str:
    """One row of the table. This runs on the control host."""
    clip = Clip()
    values = {**clip.parameters, 'ibvs.enabled': True}
    with private_graph(peers=list(ADDRESSES.values())) as graph:
        spawn_feed(graph, clip, ['image', 'camera_info'], hosts.on('camera'))
        spawn_feed(graph, clip, ['imu'], hosts.on('camera') if imu_host == 'camera' else ())
        for name in ('feature_node', 'flow_node'):
            graph.run('run', name, values=values, prefix=hosts.on('camera'))
        for name in ('observer_node', 'ibvs_node'):
            graph.run('run', name, values=values)
        heard = graph.record(PointCloud2, 'bearings/filtered', raw=True)
        commands = graph.record(TwistStamped, 'cmd_vel')
        graph.await_status('/observer_node', 'features detected: 4')
        time.sleep(3)

        def phase(percent: int, length: float) -> tuple[int, int]:
            hosts.lose(percent)
            start_ns = time.time_ns()
            time.sleep(length)
            return start_ns, time.time_ns()

        clean, lossy = phase(0, seconds), phase(LOSS, seconds)
        cuts = [(phase(100, PARTITION), phase(LOSS, AFTERMATH)) for _ in range(partitions)]
    found = estimates(heard)
    share = sum(lossy[0] <= e.stamp_ns < lossy[1] for e in found) / (
        seconds * clip.scenario.imu_rate
    )
    stops = [_stop_time(commands, *cut) for cut, _ in cuts]
    recoveries = [_recovery_time(clip, heard, found, after[0]) for _, after in cuts]
    return (
        f'| {imu_host} host | {_error(clip, found, *clean):.3f} '
        f'| {_error(clip, found, *lossy):.3f} '
        f'| {100 * share:.0f} % | {_span(stops)} | {_span(recoveries)} |'
    )


def _error(clip: Clip, found: list[Estimate], start_ns: int, end_ns: int) -> float:
    """At every gyro stamp. Where that sample was lost, the output before it is held."""
    stamps = [e.stamp_ns for e in found]
    first_ns = stamps[bisect.bisect(stamps, start_ns)]
    held = [
        dataclasses.replace(found[bisect.bisect(stamps, at_ns) - 1], stamp_ns=at_ns)
        for at_ns in range(first_ns, end_ns, round(1e9 / clip.scenario.imu_rate))
    ]
    return clip.rms(held) if all(len(e.ids) for e in held) else np.inf


def _stop_time(commands: Heard, start_ns: int, end_ns: int) -> float:
    zeros = (at for at, m in commands if start_ns < at < end_ns and not m.twist.angular.x)
    return (next(zeros, np.inf) - start_ns) * 1e-9


def _recovery_time(clip: Clip, heard: Heard, found: list[Estimate], healed_ns: int) -> float:
    for (at_ns, _), estimate in zip(heard, found, strict=True):
        detected = (estimate.status == Status.DETECTED).sum() == 4
        if estimate.stamp_ns > healed_ns and detected and clip.errors(estimate).max() < RECOVERED:
            return (at_ns - healed_ns) * 1e-9
    return np.inf


def _span(values: list[float]) -> str:
    return f'{min(values):.2f}–{max(values):.2f}'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=15.0, help='of each steady phase')
    parser.add_argument('--partitions', type=int, default=5)
    parser.add_argument('--inside', type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        print(_HEADER)
        hosts = Hosts(arguments.inside)
        for imu_host in ADDRESSES:
            hosts.lose(0)
            print(measure(hosts, imu_host, arguments.seconds, arguments.partitions), flush=True)
        return
    with two_hosts() as hosts:
        again = [sys.executable, '-m', 'benchmarks.network', '--inside', str(hosts.folder)]
        sys.exit(subprocess.run([*hosts.on('control'), *again, *sys.argv[1:]]).returncode)


if __name__ == '__main__':
    main()
