"""Follow one moving target from a slow detector's boxes, beside OpenCV's trackers.

See docs/results/moving-targets.md. It needs the peers of requirements/peers.txt.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from bearing_eqf import InputError
from benchmarks.boxes.playing import (
    Clip,
    Ours,
    Shown,
    Tracker,
    detected_frames,
    play,
    read_frames,
    read_numbers,
)
from benchmarks.tables import markdown

NOISE, MISSED = 0.04, 0.05  # a share of the box's size, and of the detections
OUTAGE_CYCLE, OUTAGE = 4.0, 1.0  # seconds
WARM_UP = 0.6  # seconds that are not scored


class Restarted:
    """The newest box, carried to the present by one of OpenCV's trackers or by none."""

    def __init__(self, name: str, clip: Clip) -> None:
        self._make = getattr(cv2.legacy, f'Tracker{name}_create') if name else None
        self._frames, self._boxes, self._reached = clip.frames, np.zeros((0, 4)), 0

    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        self._boxes, self._reached = boxes, index
        if self._make:
            x, y, width, height = boxes[0].tolist()
            self._tracker = self._make()
            self._tracker.init(self._frames[index], (x - width / 2, y - height / 2, width, height))

    def add_frame(self, index: int) -> Shown:
        while self._make and len(self._boxes) and self._reached < index:
            self._reached += 1
            found, (left, top, width, height) = self._tracker.update(self._frames[self._reached])
            if found:
                self._boxes = np.array([[left + width / 2, top + height / 2, width, height]])
        return Shown(np.arange(len(self._boxes)), self._boxes)


METHODS: dict[str, Callable[[Clip], Tracker]] = {
    'Held': partial(Restarted, ''),
    'MedianFlow': partial(Restarted, 'MedianFlow'),
    'CSRT': partial(Restarted, 'CSRT'),
    'bearing_eqf': Ours,
}


def detections(times: np.ndarray, truth: np.ndarray, outages: bool, seed: int) -> dict:
    """The labels as a neural detector would give them, by frame. The seed shifts the outages."""
    rng, made = np.random.default_rng(seed), {}
    for index in detected_frames(times):
        box = rng.normal(truth[index], NOISE * np.sqrt(truth[index, 2:].prod()))
        silent = outages and (times[index] - 1 - seed % 3) % OUTAGE_CYCLE < OUTAGE <= times[index]
        if not index or not (rng.random() < MISSED or silent):
            made[index] = box[None]
    return made


def score(tracker: Tracker, times: np.ndarray, truth: np.ndarray, given: dict) -> np.ndarray:
    """For each scored frame: the error in box sizes, whether σ covers it, and the CPU time."""
    rows, centre, sigma = [], truth[0, :2], np.nan
    for (shown, seconds), box in zip(play(tracker, times, given), truth, strict=True):
        if len(shown.ids):  # otherwise its last answer stands
            row = 0 if shown.age is None else shown.age.argmin()
            centre, sigma = (
                shown.boxes[row, :2],
                np.nan if shown.sigma is None else shown.sigma[row],
            )
        miss = np.linalg.norm(centre - box[:2])
        rows.append((miss / np.sqrt(box[2:].prod()), miss <= 2.45 * sigma, seconds))
    return np.array(rows)[times >= WARM_UP]


def table(folders: Sequence[Path], outages: bool, seeds: int) -> str:
    """RMS errors in per cent of the box's size, and under them the cost."""
    lines, errors, costs = [], [], []
    for folder in folders:
        labels = read_numbers(folder / 'boxes.csv', 5, header_lines=1)
        clip, truth = Clip(labels[:, 0], read_frames(folder / 'frames')), labels[:, 1:]
        given = [detections(clip.times, truth, outages, seed) for seed in range(seeds)]
        runs = [
            np.vstack([score(make(clip), clip.times, truth, each) for each in given])
            for make in METHODS.values()
        ]
        errors.append([100 * np.sqrt(np.mean(run[:, 0] ** 2)) for run in runs])
        costs.append([1e3 * run[:, 2].mean() for run in runs])
        inside, ratio = f'{100 * runs[-1][:, 1].mean():.0f} %', costs[-1][-1] / costs[-1][1]
        lines.append([folder.name, *(f'{e:.1f}' for e in errors[-1]), inside, f'{ratio:.2f}'])
    means, cost = np.exp(np.log(errors).mean(0)), np.mean(costs, 0)
    lines.append(['Geometric mean', *(f'{e:.1f}' for e in means), '', ''])
    lines.append(['ms per frame', *(f'{c:.1f}' for c in cost), '', f'{cost[-1] / cost[1]:.2f}'])
    return markdown(['Clip', *METHODS, 'Inside the 95 % region', 'Time over MedianFlow'], lines)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog='python -m benchmarks.moving', description=__doc__)
    parser.add_argument('data', type=Path, help='a folder of clips with boxes.csv and frames/')
    parser.add_argument('--seeds', type=int, default=3, help='default: %(default)s')
    arguments = parser.parse_args(argv)
    folders = sorted(file.parent for file in arguments.data.glob('*/boxes.csv'))
    if not folders:
        parser.error(f'no folder in {arguments.data} has a boxes.csv')
    if not hasattr(cv2, 'legacy'):
        parser.error('this OpenCV lacks the peers; install requirements/peers.txt')
    cv2.setNumThreads(1)
    try:
        for title, outages in (('A steady detector', False), ('With outages', True)):
            print(f'{title}\n\n{table(folders, outages, arguments.seeds)}\n', flush=True)
    except InputError as error:
        parser.error(str(error))
    return 0


if __name__ == '__main__':
    sys.exit(main())
