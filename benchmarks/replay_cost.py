"""The time and the peak memory of `bearing-eqf replay`, each run in a process of its own."""

import importlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from bearing_eqf.cli import entry as cli
from bearing_eqf.replay.simulation import BAG, PARAMETERS, write_simulation
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator
from benchmarks.frame_cost import opencv_search
from benchmarks.workload import cpu_seconds, periods


class ReplayCost(NamedTuple):
    seconds: float  # of CPU time, without Python's start and the imports
    peak_bytes: float  # resident


def short_and_long(duration: float, factor: int) -> tuple[ReplayCost, ReplayCost]:
    """The default scene. The short recording is replayed before and after, and its mean taken."""
    with tempfile.TemporaryDirectory() as scratch:
        short, long = Path(scratch, 'short'), Path(scratch, 'long')
        write_simulation(Simulator(Scenario(duration=duration)), short)
        write_simulation(Simulator(Scenario(duration=factor * duration)), long)
        before, middle, after = map(_replay, (short, long, short))
    return ReplayCost(*((a + b) / 2 for a, b in zip(before, after, strict=True))), middle


def beside_detection(scenario: Scenario, rounds: int) -> tuple[float, float]:
    """Mean CPU seconds of a replay, and of `detectMarkers` on its frames. They take turns."""
    images, search = [each.frame.gray for each in periods(Simulator(scenario))], opencv_search()
    ours = theirs = 0.0
    with tempfile.TemporaryDirectory() as scratch:
        write_simulation(Simulator(scenario), Path(scratch))
        for _ in range(rounds):
            ours += _replay(Path(scratch)).seconds
            theirs += sum(cpu_seconds(search, image) for image in images)
    return ours / rounds, theirs / rounds


def _replay(folder: Path) -> ReplayCost:
    command = [sys.executable, '-m', 'benchmarks.replay_cost', 'replay', str(folder / BAG)]
    command += [
        '--params',
        str(folder / PARAMETERS),
        '--output',
        str(folder / 'out'),
        '--overwrite',
    ]
    root = Path(__file__).resolve().parents[1]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=root)
    if done.returncode:
        raise SystemExit(f'The replay failed: {done.stderr}')
    return ReplayCost(*map(float, done.stdout.splitlines()[-1].split()))


def _measured_command() -> int:
    importlib.import_module('bearing_eqf.replay.run')
    importlib.import_module('cv2').setNumThreads(1)
    start = time.process_time()
    status = cli.main(sys.argv[1:])
    # getrusage would report the parent's peak, which a child inherits.
    (kibibytes,) = re.findall(r'VmHWM:\s*(\d+)', Path('/proc/self/status').read_text())
    print(time.process_time() - start, 1024 * int(kibibytes))
    return status


if __name__ == '__main__':
    sys.exit(_measured_command())
