"""Follow people who cross, from a real detector's thinned and late boxes, beside norfair.

See docs/results/moving-targets.md. It needs the peers of requirements/peers.txt.
"""

import argparse
import itertools
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bearing_eqf import InputError
from benchmarks.boxes.playing import (
    DELAY,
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

MIN_OVERLAP = 0.5  # intersection over union, for a box to count as a person's
DISTANCES = [*(('iou', t) for t in (0.5, 0.7, 0.9)), *(('euclidean', t) for t in (30, 60, 120))]
COLUMNS = ('Identity switches', 'Error', '1 − IoU', 'IDF1', 'MOTA', 'False boxes', 'Missed')


class Norfair:
    """It runs at the frame rate, `lag` frames behind so that each box is applied at its own frame.

    Its velocity then takes each box to the present.
    """

    def __init__(
        self, every: int, lag: int, distance: tuple[str, float], memory: int, delay: int
    ) -> None:
        import norfair

        self._norfair, self._every, self._lag = norfair, every, lag
        self._tracker = norfair.Tracker(*distance, memory * every, delay * every)
        self._found: list | None = None

    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        corners = boxes[:, None, :2] + boxes[:, None, 2:] * [[-0.5], [0.5]]
        self._found = [self._norfair.Detection(points) for points in corners]

    def add_frame(self, index: int) -> Shown:
        found, self._found = self._found, None
        tracks = self._tracker.update(found, self._every)
        corners = np.reshape(
            [t.estimate + self._lag * t.estimate_velocity for t in tracks], (-1, 2, 2)
        )
        boxes = np.hstack([corners.mean(1), corners[:, 1] - corners[:, 0]])
        return Shown(np.array([track.id for track in tracks]), boxes)


def read_boxes(file: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the MOTChallenge format: frames from 0, ids, and boxes by their centres."""
    rows = read_numbers(file, 6)
    boxes = np.hstack([rows[:, 2:4] + rows[:, 4:] / 2, rows[:, 4:]])
    return rows[:, 0].astype(int) - 1, rows[:, 1].astype(int), boxes


def score(tracker: Tracker, times: np.ndarray, given: dict, labels: tuple) -> list[float]:
    """The figures of COLUMNS. The error is the RMS of matched centres, in % of the box's size."""
    import motmetrics

    accumulator, errors = motmetrics.MOTAccumulator(), []
    frames, people, true_boxes = labels
    for index, (shown, _) in enumerate(play(tracker, times, given)):
        ids, truth = people[frames == index], true_boxes[frames == index]
        pair = (np.hstack([b[:, :2] - b[:, 2:] / 2, b[:, 2:]]) for b in (truth, shown.boxes))
        distances = motmetrics.distances.iou_matrix(*pair, max_iou=1 - MIN_OVERLAP)
        accumulator.update(ids, shown.ids, distances, index)
        errors.append(
            {
                (person, key): np.linalg.norm(box[:2] - true[:2]) / np.sqrt(true[2:].prod())
                for person, true in zip(ids, truth, strict=True)
                for key, box in zip(shown.ids, shown.boxes, strict=True)
            }
        )
    events = accumulator.mot_events
    matched = events[events.Type.isin(['MATCH', 'SWITCH'])]
    misses = [errors[row.Index[0]][row.OId, row.HId] for row in matched.itertuples()]
    names = ['num_switches', 'motp', 'idf1', 'mota', 'num_false_positives', 'num_misses']
    switches, *rest = motmetrics.metrics.create().compute(accumulator, metrics=names).iloc[0]
    return [switches, 100 * np.sqrt(np.mean(np.square(misses))), *rest]


def compare(folder: Path, frame_rate: float) -> dict[str, np.ndarray]:
    """Each method's mean figures over every choice of the frames that the detector looks at."""
    images = read_frames(folder / 'img1')
    clip = Clip(np.arange(len(images)) / frame_rate, images)
    labels, (frames, _, boxes) = read_boxes(folder / 'gt.txt'), read_boxes(folder / 'det.txt')
    every, lag = detected_frames(clip.times).step, int(np.ceil(DELAY * frame_rate - 1e-6))
    phases = [
        {index: boxes[frames == index] for index in range(first, len(images), every)}
        for first in range(every)
    ]

    def mean(make: Callable[[], Tracker]) -> np.ndarray:
        return np.mean([score(make(), clip.times, given, labels) for given in phases], 0)

    grid = list(itertools.product(DISTANCES, (2, 5, 10), (0, 1)))
    tried = {setting: mean(partial(Norfair, every, lag, *setting)) for setting in grid}
    results = {'bearing_eqf': mean(partial(Ours, clip))}
    for aim, column, best in (('switches', 0, min), ('error', 1, min), ('MOTA', 4, max)):
        setting = best(grid, key=lambda s: tried[s][column])
        (distance, threshold), memory, delay = setting
        name = f'norfair, best {aim}: {distance} {threshold}, memory {memory}, delay {delay}'
        results[name] = tried[setting]
    return results


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog='python -m benchmarks.crowd', description=__doc__)
    parser.add_argument('data', type=Path, help='a folder with img1/, gt.txt and det.txt')
    parser.add_argument('--frame-rate', type=float, default=25.0, help='default: %(default)s')
    arguments = parser.parse_args(argv)
    try:
        results = compare(arguments.data, arguments.frame_rate)
    except InputError as error:
        parser.error(str(error))
    except ModuleNotFoundError as error:
        parser.error(f'{error.name} is missing; install requirements/peers.txt')
    digits = (1, 1, 3, 3, 3, 0, 0)
    lines = [
        [name, *(f'{value:.{n}f}' for value, n in zip(figures, digits, strict=True))]
        for name, figures in results.items()
    ]
    print(markdown(['Method', *COLUMNS], lines))
    return 0


if __name__ == '__main__':
    sys.exit(main())
