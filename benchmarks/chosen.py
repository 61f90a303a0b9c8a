"""Follow the one object that the user chooses, with a real detector's boxes and with none.

See docs/results/chosen-target.md. That page also says how to install the peers.
"""

import argparse
import csv
import importlib.util
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from bearing_eqf import InputError
from bearing_eqf.detectors.boxes import extent, overlap
from benchmarks.boxes.followers import Associated, Chosen, Held, Restarted, nano_tracker
from benchmarks.boxes.playing import (
    Clip,
    Tracker,
    detected_frames,
    play,
    read_frames,
    read_numbers,
)
from benchmarks.tables import markdown

WARM_UP = 0.6  # seconds after the choice that are not scored
Boxes = dict[int, np.ndarray]  # (N, 4) by frame
Method = Callable[[Clip, np.ndarray], Tracker]


def methods(has_detector: bool, nano: Sequence[Path]) -> dict[str, Method]:
    """Return those that are compared, with ours last."""
    found: dict[str, Method] = {'Held': Held}
    if has_detector:
        found |= {name: partial(Associated, name) for name in ('ByteTrack', 'BoT-SORT')}
    found['CSRT'] = partial(Restarted, cv2.legacy.TrackerCSRT_create)
    if nano:
        found['Nano'] = partial(Restarted, partial(nano_tracker, *nano))
    return found | {'bearing_eqf': partial(Chosen, has_detector)}


def read_detections(file: Path, times: np.ndarray, kind: str) -> Boxes:
    """The boxes of one class, from rows of frame, class, score, centre and size."""
    try:
        rows = list(csv.reader(file.read_text('utf-8-sig').splitlines()[1:]))
        numbers = [[row[0], *row[3:7]] for row in rows if any(row) and row[1].strip() == kind]
        table = np.asarray_chkfinite(numbers, float).reshape(len(numbers), 5)
    except (OSError, ValueError, IndexError, csv.Error):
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


def table(folders: Sequence[Path], kind: str, compared: dict[str, Method]) -> str:
    lines, scores = [], []
    for folder in folders:
        clip, truth, given, box = load(folder, kind)
        trackers = (make(clip, box) for make in compared.values())
        scores.append([score(tracker, clip.times, truth, given) for tracker in trackers])
        lines.append([folder.name, *(f'{on:.0f} ({error:.0f})' for on, error, *_ in scores[-1])])
    on, _, wrong, costs = np.mean(scores, 0).T
    errors = np.exp(np.nanmean(np.log(np.array(scores)[..., 1]), 0))
    lines.append(['Mean', *(f'{a:.0f} ({b:.0f})' for a, b in zip(on, errors, strict=True))])
    lines.append(['Sure and wrong, %', *(f'{share:.0f}' for share in wrong)])
    csrt = costs[list(compared).index('CSRT')]
    lines.append(['Time over CSRT', *(f'{cost / csrt:.2f}' for cost in costs)])
    return markdown(['Clip', *compared], lines)


def crowding(folder: Path, kind: str) -> float:
    """The time per frame with 40 made-up boxes beside the real ones, over that with 4."""
    clip, truth, given, box = load(folder, kind)
    places = np.random.default_rng(0).uniform(0.1, 0.9, (40, 2)) * clip.frames[0].shape[1::-1]
    others, costs = np.c_[places, np.tile(box[2:], (40, 1))], []
    for count in (4, 40):
        more = {at: np.vstack([boxes, others[:count] + at % 2]) for at, boxes in given.items()}
        costs.append(score(Chosen(True, clip, box), clip.times, truth, more)[-1])
    return costs[1] / costs[0]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog='python -m benchmarks.chosen', description=__doc__)
    parser.add_argument('data', type=Path, help='a folder of clips, some with detections.csv')
    parser.add_argument('--class', dest='kind', default='person', help='default: %(default)s')
    parser.add_argument(
        '--nano',
        nargs=2,
        type=Path,
        default=(),
        metavar=('BACKBONE', 'HEAD'),
        help="TrackerNano's model files",
    )
    arguments = parser.parse_args(argv)
    labelled, detected = (
        sorted(file.parent for file in arguments.data.glob(f'*/{name}.csv'))
        for name in ('boxes', 'detections')
    )
    if not (detected and hasattr(cv2, 'legacy') and importlib.util.find_spec('trackers')):
        parser.error('it needs clips with a detections.csv, and the peers of its page')
    if not all(file.is_file() for file in arguments.nano):
        parser.error('a file of --nano does not exist')
    cv2.setNumThreads(1)
    try:
        print('With the detector\n')
        print(table(detected, arguments.kind, methods(True, arguments.nano)), flush=True)
        print(f'\nTen times the other boxes: {crowding(detected[0], arguments.kind):.1f}×\n')
        print('With no detector\n')
        print(table(labelled, '', methods(False, arguments.nano)))
    except InputError as error:
        parser.error(str(error))
    return 0


if __name__ == '__main__':
    sys.exit(main())
