"""The built-in detectors by themselves. See docs/results/components.md."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cv2
import numpy as np

from bearing_eqf import Config, Frame, InputError
from bearing_eqf.detectors import make_detector
from bearing_eqf.detectors.base import Expected
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator
from benchmarks.frame_cost import opencv_search
from benchmarks.tables import markdown
from benchmarks.workload import clock, periods

PREDICTION_ERROR = 3.0  # pixels
_NOTHING = Expected(np.zeros(0, int), np.zeros((0, 2)), np.zeros(0))
_SUBPIXEL = (5, 5), (-1, -1), (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.1)
SCENES: dict[str, dict[str, Any]] = {
    'A marker': {},
    'The same at 1280×720': {'width': 1280, 'height': 720},
    'A small marker': {'target_size': 0.08},
    'A large marker': {'target_size': 1.0, 'shake': 0.5},
    'A marker, exposed for 20 ms': {'exposure': 0.02},
    'A red ball': {'target': 'ball'},
    'A picture': {'target': 'poster'},
}


def simulated(settings: dict[str, Any], duration: float) -> list[str]:
    """The target's size, the share of its features found, two errors, and the time."""
    simulator, rng = Simulator(Scenario(duration=duration, **settings)), np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        detector = make_detector(Config().updated(simulator.parameters(Path(folder))).detector)
    assert detector
    opencv, ours, theirs, sides, seconds, wanted = opencv_search(), [], [], [], [], 0
    for _, frame in periods(simulator):
        truth = simulator.truth(frame.stamp_ns)
        pixels = simulator.camera.project(truth.directions)
        guess = pixels + rng.normal(0, PREDICTION_ERROR / np.sqrt(2), 2)
        expected = Expected(truth.ids, guess, np.full(len(guess), PREDICTION_ERROR))
        began = clock()
        found = detector.detect(frame, expected)
        seconds.append(clock() - began)
        wanted += len(pixels)
        ours += list(found.pixels - pixels[np.searchsorted(truth.ids, found.ids)])
        box = simulator.camera.fx * truth.size[0, 0] if truth.size is not None else 0
        sides.append(float(box or np.linalg.norm(pixels[0] - pixels[-1])))
        if simulator.scenario.target == 'aruco':
            for corners in opencv(frame.gray)[0][:1]:
                theirs += list(cv2.cornerSubPix(frame.gray, corners[0], *_SUBPIXEL) - pixels)
    errors = [f'{np.sqrt(2 * np.mean(np.square(e))):.2f}' if e else '' for e in (ours, theirs)]
    share = f'{100 * len(ours) / wanted:.0f} %'
    return [f'{np.median(sides):.0f}', share, *errors, f'{1e3 * np.mean(seconds):.1f}']


def filmed(file: Path, dictionary: str) -> list[str]:
    """The markers that each side finds in a video, and our time over OpenCV's."""
    detector = make_detector(Config().updated({'detector.aruco.dictionary': dictionary}).detector)
    assert detector
    opencv, rows = opencv_search(dictionary), []
    for frame in _frames(file):
        began = clock()
        ours = len(detector.detect(frame, _NOTHING).ids) // 4
        between = clock()
        rows.append((ours, len(opencv(frame.gray)[0]), between - began, clock() - between))
    if not rows:
        raise InputError(f'{file} has no frames that OpenCV can read. Give a video.')
    sums = np.sum(rows, 0)
    return [file.name, f'{sums[0]:.0f}', f'{sums[1]:.0f}', f'{sums[2] / sums[3]:.2f}']


def _frames(file: Path) -> Iterator[Frame]:
    video = cv2.VideoCapture(str(file))
    while (bgr := video.read()[1]) is not None:
        stamp_ns = 10**9 + round(1e6 * video.get(cv2.CAP_PROP_POS_MSEC))
        yield Frame(stamp_ns, cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY))


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog='python -m benchmarks.detectors', description=__doc__)
    parser.add_argument('--seconds', type=float, default=3, help='of each simulated scene')
    parser.add_argument(
        '--video', nargs=2, action='append', default=[], metavar=('FILE', 'DICTIONARY')
    )
    arguments = parser.parse_args(argv)
    cv2.setNumThreads(1)
    try:
        videos = [filmed(Path(file), dictionary) for file, dictionary in arguments.video]
        scenes = [[name, *simulated(each, arguments.seconds)] for name, each in SCENES.items()]
    except InputError as error:
        parser.error(str(error))
    heads = ['Scene', 'Side, px', 'Found', 'Error, px RMS', "With OpenCV's sub-pixel corners", 'ms']
    print(markdown(heads, scenes))
    if videos:
        print(f'\n{markdown(["Video", "Markers found", "By `detectMarkers`", "Cost"], videos)}')
    return 0


if __name__ == '__main__':
    sys.exit(main())
