"""How soon and how well a rig calibrates itself. docs/results/rig.md has the method."""

import argparse
import heapq
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from bearing_eqf import Config, Frame, Pipeline
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.replay import calibrate
from bearing_eqf.rig.solver.collector import PairCollector
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.model import Rig
from bearing_eqf.rig.solver.pairs import Pairs
from bearing_eqf.rig.solver.resumable import run_to_completion
from bearing_eqf.rig.solver.solve import solve
from bearing_eqf.rig.solver.visual_rotation import estimate_visual_rotations
from bearing_eqf.sim.scenario import Scenario
from benchmarks.comparison.footage import Footage, recorded, simulated
from benchmarks.recorder import Recorder
from benchmarks.tables import markdown

OFFSETS = (-0.5, -0.047, 0.0, 0.08, 0.5)


def played(pipeline: Pipeline, footage: Footage, rig: Rig) -> Iterator[int]:
    """Give the footage to the pipeline as a gyro with this rig would. Yields each sample's time."""
    frames = [(frame.stamp_ns + footage.image_delay_ns, frame) for frame in footage.frames]
    samples = zip(footage.gyro_ns.tolist(), footage.rates @ rig.rotation + rig.bias, strict=True)
    for now_ns, item in heapq.merge(frames, samples, key=lambda event: event[0]):
        if isinstance(item, Frame):
            pipeline.add_image(item)
        elif frames[0][0] - 10**9 < now_ns < frames[-1][0]:
            pipeline.add_gyro(now_ns + round(rig.offset * 1e9), item)
            yield now_ns


def running(footage: Footage, rig: Rig) -> list[float]:
    """Seconds until the gyro is used; then the worst rotation and offset ever in force."""
    pipeline = Pipeline(Config().updated({'detector.type': 'none'}), footage.camera)
    mounting, first_ns, used = pipeline.mounting, math.inf, set()
    for now_ns in played(pipeline, footage, rig):
        if mounting.is_usable:
            first_ns = min(first_ns, now_ns)
            used.add(mounting.rig)
    worst = np.max([found.distances(rig)[:2] for found in used] or [(math.nan, math.nan)], 0)
    return [(first_ns - footage.frames[0].stamp_ns) * 1e-9, math.degrees(worst[0]), 1e3 * worst[1]]


def offline(footage: Footage, rigs: Sequence[Rig]) -> list[list[float]]:
    """What `calibrate` finds: the error and stated bound of the rotation, then of the offset."""
    collector = PairCollector(calibrate.PIXELS, calibrate.CELLS)
    pairs = [pair for frame in footage.frames if (pair := collector.add(frame, footage.camera))]
    views, rows = (
        run_to_completion(estimate_visual_rotations(Pairs.stack(pairs, pairs[0].start_ns))),
        [],
    )
    for rig in rigs:
        times = (footage.gyro_ns - pairs[0].start_ns) * 1e-9 + rig.offset
        found = run_to_completion(solve(views, GyroLog(times, footage.rates @ rig.rotation), [0.0]))
        errors, bounds = found.rig.distances(rig), found.bounds
        angles = np.degrees([errors.rotation, bounds.rotation])
        rows.append([*angles, 1e3 * errors.offset, 1e3 * bounds.offset])
    return rows


def marker_errors(
    footage: Footage, parameters: dict[str, object], rig: Rig, since: float
) -> np.ndarray:
    """RMS degrees of the newest detection and of the output, against the truth as each comes."""
    recorder = Recorder()
    pipeline = Pipeline(Config().updated(parameters), footage.camera, listener=recorder)
    truths, errors = {truth.stamp_ns: truth for truth in footage.truth}, []
    for now_ns in played(pipeline, footage, rig):
        if now_ns in truths and now_ns - footage.gyro_ns[0] > since * 1e9:
            held = next(each for each in reversed(recorder.measured) if len(each.ids))
            both = np.array([held.directions, pipeline.observer.estimate().directions])
            errors.append(sphere.angle(both, truths[now_ns].directions))
    return np.degrees(np.sqrt(np.mean(np.square(errors), (0, 2))))


def bias_left(seconds: float) -> float:
    """The mean of v̄ in rad/s over the last second, for a target and a camera that stay in place."""
    footage = simulated(
        Scenario(duration=seconds, camera_motion=0, target_motion=0, gyro_bias=(0.05,) * 3)
    )
    pipeline = Pipeline(Config(), footage.camera)
    speeds = [pipeline.observer.estimate().velocity for _ in played(pipeline, footage, Rig())]
    return float(np.linalg.norm(np.mean(speeds[-200:], (0, 1))))


def footages(data: Path | None, seconds: float) -> Iterator[tuple[str, Footage]]:
    if data:
        yield 'EuRoC MH_01, real', recorded(data / 'euroc_mh01')
    yield 'Simulator', simulated(Scenario(duration=seconds))
    yield 'Simulator, a tenth of the shake', simulated(Scenario(duration=seconds, shake=0.1))
    yield 'Simulator, 30 ms readout', simulated(Scenario(duration=seconds, readout_time=0.03))


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--data', type=Path, help='the folder that holds euroc_mh01')
    parser.add_argument('--seconds', type=float, default=10.0, help='of each simulated run')
    arguments = parser.parse_args(argv)
    cv2.setNumThreads(1)
    rng = np.random.default_rng(0)
    rigs = [Rig(so3.exp(rng.normal(size=3)), offset) for offset in OFFSETS]
    lines = []
    for name, footage in footages(arguments.data, arguments.seconds):
        worst = np.max([running(footage, rig) for rig in rigs], 0)
        lines.append([name, *(f'{x:.2f}' for x in (*worst, *np.max(offline(footage, rigs), 0)))])
    heads = ['Footage', 'Gyro used after, s', 'Rotation, °', 'Offset, ms']
    print(markdown([*heads, '`calibrate`: rotation, °', 'stated', 'offset, ms', 'stated'], lines))

    plain, rolling = (
        simulated(Scenario(duration=arguments.seconds, readout_time=t)) for t in (0, 0.03)
    )
    told: dict[str, object] = {'imu.rotation_to_camera': [0, 0, 0, 1]}
    fixed = told | {'imu.estimate': 'none', 'camera.readout_time': 0}
    cases = {
        'Everything given': (plain, told, Rig()),
        'Nothing given, images stamped 47 ms late': (plain, {}, Rig(rigs[0].rotation, -0.047)),
        '30 ms readout, given': (rolling, told | {'camera.readout_time': 0.03}, Rig()),
        '30 ms readout, nothing given': (rolling, {}, rigs[2]),
        '30 ms readout, not corrected': (rolling, fixed, Rig()),
    }
    lines = [
        [name, *(f'{error:.3f}' for error in marker_errors(*case, arguments.seconds / 2))]
        for name, case in cases.items()
    ]
    print('\n' + markdown(['Rig', 'Newest detection, ° RMS', 'bearing_eqf'], lines))
    left = bias_left(arguments.seconds)
    print(f'\nOf a bias of 0.05 rad/s per axis, {left:.4f} rad/s is left in v̄.')


if __name__ == '__main__':
    main()
