"""CPU time of the real processes, over that of a plain node on the same images."""

import argparse
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from geometry_msgs.msg import Point32, PointStamped, PolygonStamped, Vector3Stamped
from sensor_msgs.msg import Imu, PointCloud2

from bearing_eqf.camera.projection import size_in_pixels
from bearing_eqf.config.files import NODES, parse_assignment
from benchmarks.boxes.playing import DELAY, RATE
from benchmarks.live.feed import TYPES, Clip, spawn_feed
from benchmarks.live.graph import Child, Graph, Heard, private_graph
from benchmarks.tables import markdown

SETTLING = 12.0  # s from the first bearing, in which the rig is estimated
LEAST_SHARE = 0.9  # of its outputs, that a subject must have given for its figure to count
PLAIN, ONE, THREE, RELAY = 'Plain node', 'One process', 'Three processes', 'Relay of the gyro'
_VGA = {'width': 640, 'height': 480, 'frame_rate': 20}
_FAST_GYRO = {**_VGA, 'imu_rate': 1000}
_OUTLINES = {
    'detector.type': 'external',
    'detector.external.message': 'polygon',
    'detector.external.polygon': 'outline',
}


class Scene(NamedTuple):
    settings: dict[str, Any]  # of the scenario
    plain: str = 'markers'
    values: Mapping[str, Any] = {}  # of our parameters
    hears_cloud: bool = False  # a subscriber on bearings/filtered too


SCENES = {
    'vga': Scene(_VGA),
    'filtered': Scene(_VGA, hears_cloud=True),
    '1khz': Scene(_FAST_GYRO),
    'limited': Scene(_FAST_GYRO, values={'observer.max_rate': 50, 'detector.max_rate': 5}),
    '720p': Scene({'width': 1280, 'height': 720, 'imu_rate': 400}),
    'box': Scene({**_VGA, 'target': 'walker'}, 'median_flow', _OUTLINES),
}


def measure(
    scene: Scene, subjects: Sequence[str], seconds: float, rounds: int, values: dict[str, Any]
) -> dict[str, float]:
    """Each subject's share of one core, and under 'rig' the part of ONE's that estimates it."""
    clip, values = Clip(None, **scene.settings), {**scene.values, **values}
    shares: dict[str, list[float]] = {}
    with private_graph() as graph:
        spawn_feed(graph, clip, list(TYPES))
        if scene.plain == 'median_flow':
            _detect_boxes(graph, clip)
        heard = {  # best-effort, as ibvs_node and mavlink_node subscribe
            PLAIN: graph.record(PointStamped, 'centre', raw=True, reliable=False),
            RELAY: graph.record(Imu, 'relayed', raw=True, reliable=False),
        }
        heard[ONE] = heard[THREE] = graph.record(
            Vector3Stamped, 'bearing', raw=True, reliable=False
        )
        if scene.hears_cloud:
            graph.record(PointCloud2, 'bearings/filtered', raw=True, reliable=False)
        for subject in [*subjects] * rounds:
            heard[subject].clear()
            children = _start(graph, subject, scene, values)
            graph.until(heard[subject].copy)
            time.sleep(SETTLING if subject in (ONE, THREE) else 1)
            rate = clip.scenario.frame_rate if subject == PLAIN else clip.scenario.imu_rate
            if subject in (ONE, THREE):
                rate = min(rate, values.get('observer.max_rate') or rate)
            for name, share in _watch(graph, subject, children, heard[subject], seconds, rate):
                shares.setdefault(name, []).append(share)
            for child in children:
                child.end()
    return {name: float(np.mean(each)) for name, each in shares.items()}


def _start(graph: Graph, subject: str, scene: Scene, values: dict[str, Any]) -> list[Child]:
    if subject == PLAIN:
        return [graph.spawn(sys.executable, '-m', 'benchmarks.live.plain', scene.plain)]
    if subject == RELAY:
        return [graph.spawn(sys.executable, '-m', 'benchmarks.live.relay')]
    groups = [NODES[:3]] if subject == ONE else [(name,) for name in NODES[:3]]
    return [graph.run('run', *names, values=values) for names in groups]


def _watch(
    graph: Graph, subject: str, children: list[Child], heard: Heard, seconds: float, rate: float
) -> list[tuple[str, float]]:
    heard.clear()
    began, used, rig = time.monotonic(), _cpu_seconds(children), []
    while time.monotonic() < began + seconds:
        time.sleep(1)
        if subject == ONE:
            rig.append(1e-3 * float(graph.facts('/feature_node')['rig time (ms per s)']))
    elapsed = time.monotonic() - began
    if len(heard) < LEAST_SHARE * rate * elapsed:
        raise SystemExit(f'{subject} gave only {len(heard)} outputs, so its cost means nothing.')
    share = (_cpu_seconds(children) - used) / elapsed
    return [(subject, share), *(('rig', each) for each in rig)]


def _cpu_seconds(children: list[Child]) -> float:
    """Of all their threads, in the kernel too."""
    files = (file for c in children for file in Path(f'/proc/{c.pid}/task').glob('*/schedstat'))
    return 1e-9 * sum(int(file.read_text().split()[0]) for file in files)


def _detect_boxes(graph: Graph, clip: Clip) -> None:
    """The true box, as slow and late as a neural detector's."""
    publisher, stop = (
        graph.node.create_publisher(PolygonStamped, 'detections', 5),
        threading.Event(),
    )
    rate = clip.scenario.frame_rate

    def work() -> None:
        while not stop.wait(1 / RATE):
            frame = int(((time.time_ns() - clip.origin_ns) * 1e-9 - DELAY) * rate)
            truth = clip.simulator.truth(clip.origin_ns + round(frame / rate * 1e9))
            centre, jacobian = clip.simulator.camera.linearize(truth.directions)
            corners = centre + [[-0.5], [0.5]] * size_in_pixels(truth.size, jacobian)
            message = PolygonStamped()
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(truth.stamp_ns, 10**9)
            message.polygon.points = [Point32(x=x, y=y) for x, y in corners.tolist()]
            publisher.publish(message)

    thread = threading.Thread(target=work)
    thread.start()
    graph.resources.callback(thread.join)
    graph.resources.callback(stop.set)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--only', nargs='+', choices=SCENES, default=SCENES)
    parser.add_argument('--seconds', type=float, default=10, help='measured in each round')
    parser.add_argument('--rounds', type=int, default=2)
    parser.add_argument('-p', dest='words', action='append', default=[], metavar='NAME:=VALUE')
    arguments = parser.parse_args(argv)
    values = dict(pair for word in arguments.words for pair in parse_assignment(word).items())
    subjects, lines = (PLAIN, ONE, THREE, RELAY), []
    for name in arguments.only:
        if SCENES[name].plain == 'median_flow' and not hasattr(cv2, 'legacy'):
            print(f'The scene {name} is left out: it needs requirements/peers.txt.')
            continue
        shares = measure(SCENES[name], subjects, arguments.seconds, arguments.rounds, values)
        cells = [f'{shares[each]:.1%} ({shares[each] / shares[PLAIN]:.2f}×)' for each in subjects]
        lines.append([name, *cells, f'{shares["rig"] / shares[ONE]:.1%}'])
    print(markdown(['Scene', *subjects, "The rig's part of one process"], lines))


if __name__ == '__main__':
    main()
