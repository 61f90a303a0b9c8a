"""The rows of the comparison."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from bearing_eqf import InputError
from bearing_eqf.sim.scenario import Scenario
from benchmarks.comparison import footage
from benchmarks.comparison.trial import Detector

SLOW = Detector(rate=5, delay=0.12, noise=math.radians(0.5))
RECORDED_CORNERS = Detector(
    rate=10, delay=0.04, noise=math.radians(0.05), outages=False, adds_noise=False, max_age=0.2
)
THINNED_BLOBS = Detector(
    rate=5, delay=0.12, noise=math.radians(0.15), outages=False, adds_noise=False, boxes=True
)
TRIANGULATION_NOISE = math.radians(0.12) / math.sqrt(2)  # per axis
TRAJECTORY_START = 20.0  # seconds; logs begin at rest

# The camera shakes by 0.1°, the gyro is 40 times as noisy as at rest, and stamps jitter by 4 ms.
DRONE = Scenario(vibration=0.002, gyro_noise=0.008, stamp_jitter=0.004)

FAST = {'ArUco': None}


def _slow(*percents: int) -> dict[str, Detector | None]:
    return {
        f'slow, {percent} % outliers': dataclasses.replace(SLOW, outlier_share=percent / 100)
        for percent in percents
    }


class Case(NamedTuple):
    """Footage for each seed, and the detectors that are tried on it."""

    name: str
    footage: Callable[[int], footage.Footage]
    detectors: dict[str, Detector | None]
    truth_noise: float = 0.0  # per axis, in radians


def simulated_cases(duration: float) -> Iterator[Case]:
    def case(name: str, detectors: dict[str, Detector | None], scenario: Scenario) -> Case:
        return Case(name, functools.partial(_rendered, scenario, duration), detectors)

    yield case('Target at rest', {**FAST, **_slow(5)}, Scenario(target_motion=0))
    yield case('Moving target', {**FAST, **_slow(0, 30)}, Scenario())
    yield case('Vibrating drone, USB camera', {**FAST}, DRONE)
    boxes = {'slow boxes, 5 % outliers': dataclasses.replace(SLOW, outlier_share=0.05, boxes=True)}
    yield case('Small moving ball', {**_slow(5), **boxes}, Scenario(target='ball'))


def recorded_cases(data: Path, duration: float) -> list[Case]:
    """Every trajectory, EuRoC folder with landmarks.csv and red_*.mp4, at any depth in `data`."""
    cases = []
    for file in sorted(data.rglob('groundtruth_tum.txt')):
        scenario = Scenario(trajectory=str(file.parent), target_motion=0)
        rendered = functools.partial(_rendered, scenario, duration)
        cases.append(Case(f'{file.parent.name}, rendered', rendered, _slow(5)))
    for file in sorted(data.rglob('landmarks.csv')):
        folder = file.parent
        read = functools.partial(_recorded, folder)
        if footage.has_images(folder):
            cases.append(Case(folder.name, read, _slow(0, 5, 30), TRIANGULATION_NOISE))
        else:
            spoilt = dataclasses.replace(RECORDED_CORNERS, outlier_share=0.3)
            detectors: dict[str, Detector | None] = {
                'corners': RECORDED_CORNERS,
                'corners, 30 % outliers': spoilt,
            }
            cases.append(Case(f'{folder.name}, no images', read, detectors, RECORDED_CORNERS.noise))
    for file in sorted(data.rglob('red_*.mp4')):
        blobs: dict[str, Detector | None] = {'thinned blobs': THINNED_BLOBS}
        cases.append(Case(file.stem, functools.partial(_filmed, file), blobs, THINNED_BLOBS.noise))
    if not cases:
        raise InputError(
            f'{data} has no landmarks.csv and no groundtruth_tum.txt. '
            'docs/results/accuracy.md describes the folders to give.'
        )
    return cases


def _rendered(scenario: Scenario, duration: float, seed: int) -> footage.Footage:
    """On a trajectory, each seed takes the next stretch."""
    start = TRAJECTORY_START + seed * duration
    return footage.simulated(
        dataclasses.replace(scenario, seed=seed, duration=duration, trajectory_start=start)
    )


def _recorded(folder: Path, seed: int) -> footage.Footage:
    return footage.recorded(folder)


def _filmed(file: Path, seed: int) -> footage.Footage:
    return footage.filmed(file)
