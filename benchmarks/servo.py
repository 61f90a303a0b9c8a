"""Point a camera with held detections and with the filter's output.

See docs/results/servoing.md.
"""

import argparse
import dataclasses
import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bearing_eqf.sim.detector import SlowDetector
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator
from benchmarks.closed_loop import Trace, close_loop
from benchmarks.tables import markdown

SCENES = {
    'Strong shake': Scenario(),
    'Fast target': Scenario(shake=0.3, target_motion=1.0),
}
SETTLED, STEADY_UNTIL = 2.0, 10.0  # seconds
OUTAGES = ((10.0, 11.0), (13.0, 14.0))
RECOVERY = 1.0  # seconds after an outage that count as part of it
MAX_ANGULAR_SPEED = 6.0
NOISE = math.radians(0.5)


class Feed(NamedTuple):
    """What the controller acts on."""

    filtered: bool
    gains: tuple[float, ...]
    parameters: dict[str, Any]


FEEDS = {
    'Nothing': Feed(False, (0,), {}),
    # It stops once a detection is overdue, rather than turning on towards a stale one.
    'Held detection': Feed(False, (1, 2, 3, 4, 5, 6), {'ibvs.max_age': 0.35}),
    'Filtered': Feed(True, (2, 5, 10, 20, 40, 60, 80), {}),
}


def fly(scene: Scenario, feed: Feed, gain: float, seed: int, duration: float) -> Trace:
    simulator = Simulator(dataclasses.replace(scene, seed=seed, duration=duration))
    detector = SlowDetector(rate=5, delay=0.12, noise=NOISE, outages=OUTAGES, seed=seed)
    parameters = {'ibvs.gain': gain, 'ibvs.max_angular_speed': MAX_ANGULAR_SPEED}
    return close_loop(simulator, parameters | feed.parameters, detector, feed.filtered)


def steady_error(traces: Sequence[Trace]) -> float:
    """RMS in degrees, after settling and before the first outage."""
    errors = [t.errors[(t.times >= SETTLED) & (t.times < STEADY_UNTIL)] for t in traces]
    return math.degrees(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def through_outages(traces: Sequence[Trace]) -> list[str]:
    """The worst error, and in how many outages the whole target stayed in the image."""
    spans = [
        (trace, (trace.times >= start) & (trace.times < end + RECOVERY))
        for trace in traces
        for start, end in OUTAGES
    ]
    worst = math.degrees(max(trace.errors[span].max() for trace, span in spans))
    kept = sum(bool(trace.in_view[span].all()) for trace, span in spans)
    return [f'{worst:.1f}°', f'{kept} of {len(spans)}']


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog='python -m benchmarks.servo', description=__doc__)
    parser.add_argument('--seeds', type=int, default=3, help='scored runs (default: %(default)s)')
    seeds = range(1, 1 + parser.parse_args(argv).seeds)
    if not seeds:
        parser.error('give --seeds from 1')
    duration = OUTAGES[-1][1] + RECOVERY
    results, sweeps = [], []
    for name, scene in SCENES.items():
        print(f'{name} ...', file=sys.stderr, flush=True)
        gains, traces = {}, {}
        for label, feed in FEEDS.items():
            # Held detections are tuned on the scored seeds themselves, which is in their favour.
            tuning = [0] if feed.filtered else seeds
            sweep = {
                gain: steady_error([fly(scene, feed, gain, seed, STEADY_UNTIL) for seed in tuning])
                for gain in feed.gains
            }
            gains[label] = min(sweep, key=sweep.__getitem__)
            traces[label] = [fly(scene, feed, gains[label], seed, duration) for seed in seeds]
            if len(sweep) > 1:
                sweeps.append(
                    [name, label, ', '.join(f'{g:g}: {e:.2f}°' for g, e in sweep.items())]
                )
        held = steady_error(traces['Held detection'])
        for label, runs in traces.items():
            error = steady_error(runs)
            figures = [f'{gains[label]:g}', f'{error:.2f}°', f'{error / held:.2f}']
            results.append([name, label, *figures, *through_outages(runs)])
    heads = ['Best gain', 'RMS error', 'Against held', 'Worst in an outage', 'Stayed in view']
    print(markdown(['Scene', 'Controller acts on', *heads], results), end='\n\n')
    print(markdown(['Scene', 'Controller acts on', 'RMS error at each gain while tuning'], sweeps))


if __name__ == '__main__':
    main()
