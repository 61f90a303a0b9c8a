"""Follow the one object that the user chooses, with a real detector's boxes and with none.

See docs/results/chosen-target.md. It needs the peers of requirements/peers.txt.
"""

import argparse
import csv
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from bearing_eqf import Estimate, InputError
from bearing_eqf.detectors.boxes import extent, overlap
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

WARM_UP = 0.6  # seconds after the choice that are not scored
Boxes = dict[int, np.ndarray]  # (N, 4) by frame


class Chosen(Ours):
    """The pipeline, which is given `box` as a selection in the first frame."""

    def __init__(self, clip: Clip, box: np.ndarray, has_detector: bool) -> None:
        kind = 'external' if has_detector else 'selection'
        super().__init__(clip, {'detector.type': kind, 'detector.external.message': 'detection2d'})
        self._pipeline.select(box[:2] + np.outer([-0.5, 0.5], box[2:]), self._stamps[0])

    def _estimate(self) -> Estimate:
        now = self._pipeline.poll()
        assert now is not None and now.primary is not None
        return now.take(now.primary & bool(self._pipeline.primary.target()))


class Peer:
    """One of OpenCV's trackers, which starts again at each detection that overlaps its box.

    With no `name`, it holds the nearest detection.
    """

    def __init__(self, name: str, clip: Clip, box: np.ndarray, has_detector: bool) -> None:
        self._name, self._frames = name, clip.frames
        self._start(0, box)

    def add_boxes(self, index: int, boxes: np.ndarray) -> None:
        if len(boxes) and index < len(self._path):
            own = self._path[index]
            apart = np.linalg.norm(boxes[:, :2] - own[:2], axis=1) / extent(own)
            fits = overlap(own, boxes) - 0.1 if self._name else 2 - apart
            if fits.max() > 0:
                self._start(index, boxes[fits.argmax()])

    def add_frame(self, index: int) -> Shown:
        for frame in self._frames[len(self._path) : index + 1]:
            found, box = self._tracker.update(frame) if self._name else (False, ())
            corner, size = np.array(box[:2]), np.array(box[2:])
            self._path.append(np.r_[corner + size / 2, size] if found else self._path[-1])
        return Shown(np.zeros(1), self._path[-1][None])

    def _start(self, index: int, box: np.ndarray) -> None:
        self._path = [box] * (index + 1)
        if self._name:
            self._tracker = getattr(cv2.legacy, f'Tracker{self._name}_create')()
            self._tracker.init(self._frames[index], (*(box[:2] - box[2:] / 2), *box[2:]))


METHODS: dict[str, Callable[[Clip, np.ndarray, bool], Tracker]] = {
    'Held': partial(Peer, ''),
    'MedianFlow': partial(Peer, 'MedianFlow'),
    'CSRT': partial(Peer, 'CSRT'),
    'bearing_eqf': Chosen,
}


def read_detections(file: Path, times: np.ndarray, kind: str) -> Boxes:
    """The boxes of one class, from rows of frame, class, score, centre and size."""
    try:
        rows = list(csv.reader(file.read_text('utf-8-sig').splitlines()[1:]))
        table = np.array([[r[0], *r[3:7]] for r in rows if r and r[1] == kind], float).reshape(
            -1, 5
        )
    except (ValueError, IndexError, csv.Error):
        raise InputError(f'{file} cannot be read. Give frame,class,score,u,v,w,h.') from None
    return {index: table[table[:, 0] == index, 1:] for index in detected_frames(times)}


def score(tracker: Tracker, times: np.ndarray, truth: np.ndarray, given: Boxes) -> list[float]:
    """The per cent on target, their error, the per cent sure and wrong, and ms per frame."""
    rows = []
    for (shown, seconds), box in zip(play(tracker, times, given), truth, strict=True):
        miss = shown.boxes[0, :2] - box[:2] if len(shown.ids) else np.full(2, np.nan)
        outside = np.linalg.norm(np.maximum(np.abs(miss) - box[2:] / 2, 0))
        radius = 0 if shown.sigma is None else 2.45 * shown.sigma.sum()
        rows.append((outside == 0, np.linalg.norm(miss) / extent(box), outside > radius, seconds))
    on, errors, wrong, costs = np.array(rows)[times >= times[0] + WARM_UP].T
    error = np.sqrt(np.mean(errors[on > 0] ** 2)) if on.any() else np.nan
    return [100 * on.mean(), 100 * error, 100 * wrong.mean(), 1e3 * costs.mean()]


def load(folder: Path, kind: str) -> tuple[Clip, np.ndarray, Boxes, np.ndarray]:
    """The clip from the choice on, its labels, the boxes of this class if any, and the choice."""
    labels, frames = read_numbers(folder / 'boxes.csv', 5, 1), read_frames(folder / 'frames')
    times, truth = labels[:, 0], labels[:, 1:]
    if not kind:
        return Clip(times, frames), truth, {}, truth[0]
    given = read_detections(folder / 'detections.csv', times, kind)
    for start, boxes in given.items():
        if (fits := overlap(truth[start], boxes)).max(initial=0) > 0.3:
            later = {index - start: each for index, each in given.items() if index >= start}
            return Clip(times[start:], frames[start:]), truth[start:], later, boxes[fits.argmax()]
    raise InputError(f'No {kind} in {folder} is the labelled object. Give another --class.')


def table(folders: Sequence[Path], kind: str) -> str:
    lines, scores = [], []
    for folder in folders:
        clip, truth, given, box = load(folder, kind)
        trackers = (make(clip, box, bool(kind)) for make in METHODS.values())
        scores.append([score(tracker, clip.times, truth, given) for tracker in trackers])
        lines.append([folder.name, *(f'{on:.0f} ({error:.0f})' for on, error, *_ in scores[-1])])
    on, _, wrong, costs = np.mean(scores, 0).T
    errors = np.exp(np.nanmean(np.log(np.array(scores)[..., 1]), 0))
    lines.append(['Mean', *(f'{a:.0f} ({b:.0f})' for a, b in zip(on, errors, strict=True))])
    lines.append(['Sure and wrong, %', *(f'{share:.0f}' for share in wrong)])
    lines.append(['Time over CSRT', *(f'{cost / costs[2]:.2f}' for cost in costs)])
    return markdown(['Clip', *METHODS], lines)


def crowding(folder: Path, kind: str) -> float:
    """The time per frame with 40 made-up boxes beside the real ones, over that with 4."""
    clip, truth, given, box = load(folder, kind)
    places = np.random.default_rng(0).uniform(0.1, 0.9, (40, 2)) * clip.frames[0].shape[1::-1]
    others, costs = np.c_[places, np.tile(box[2:], (40, 1))], []
    for count in (4, 40):
        more = {at: np.vstack([boxes, others[:count] + at % 2]) for at, boxes in given.items()}
        costs.append(score(Chosen(clip, box, True), clip.times, truth, more)[-1])
    return costs[1] / costs[0]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog='python -m benchmarks.chosen', description=__doc__)
    parser.add_argument('data', type=Path, help='a folder of clips, some with detections.csv')
    parser.add_argument('--class', dest='kind', default='person', help='default: %(default)s')
    arguments = parser.parse_args(argv)
    labelled, detected = (
        sorted(file.parent for file in arguments.data.glob(f'*/{name}.csv'))
        for name in ('boxes', 'detections')
    )
    if not (detected and hasattr(cv2, 'legacy')):
        parser.error('it needs clips with a detections.csv, and requirements/peers.txt')
    cv2.setNumThreads(1)
    try:
        print(f'With the detector\n\n{table(detected, arguments.kind)}\n', flush=True)
        print(f'Ten times the other boxes: {crowding(detected[0], arguments.kind):.1f}×\n')
        print(f'With no detector\n\n{table(labelled, "")}')
    except InputError as error:
        parser.error(str(error))
    return 0


if __name__ == '__main__':
    sys.exit(main())
