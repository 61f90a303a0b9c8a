"""What kind of marker is in view, for when the configured one is not found."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from bearing_eqf.detectors.markers import MarkerDecoder

# The longer a code, the less likely it is by chance. A dictionary of 1000 holds the smaller ones.
_FAMILIES = (
    'DICT_7X7_1000',
    'DICT_APRILTAG_36h11',
    'DICT_6X6_1000',
    'DICT_APRILTAG_25h9',
    'DICT_5X5_1000',
    'DICT_ARUCO_ORIGINAL',
    'DICT_APRILTAG_16h5',
    'DICT_4X4_1000',
)
_MIN_SIDE = 16  # pixels
_CELL = 5  # pixels, of a tag as it is sampled


class _Guise(NamedTuple):
    """A way in which a marker may differ from what OpenCV reads."""

    undo: Callable[[np.ndarray], np.ndarray]
    border: int  # cells
    remark: str


_GUISES = (
    _Guise(
        lambda gray: cv2.flip(gray, 1),
        1,
        ', but mirrored. Turn off the flip in the camera or its driver.',
    ),
    _Guise(cv2.bitwise_not, 1, ', but white on black. Print it black on white.'),
    _Guise(
        np.asarray,
        2,
        ", but with a border of two cells, as on Kalibr's grids. Print it with a border of one.",
    ),
    # Last, since the inner edge of a wide border can pass for a marker's outline.
    _Guise(np.asarray, 1, '. Set detector.aruco.dictionary and .ids to match.'),
)
_REVERSED = (
    'The images seem to show an AprilTag with bits outside its border, such as tagStandard41h12, '
    'which OpenCV cannot read. Print tag36h11, or give detector.type external its corners from '
    'apriltag_ros.'
)


class MarkerSurvey:
    """Tries one kind of marker at each look, which costs one search of the image."""

    def __init__(self, dictionary: str) -> None:
        self._trials = [
            functools.partial(_decoded, name, guise)
            for name in dict.fromkeys((dictionary, *_FAMILIES))
            for guise in _GUISES
        ]
        self._trials.insert(len(_GUISES), functools.partial(_reversed_tags))
        self._index = 0
        self._before: set[int] = set()
        self.finding = ''  # a sentence, for as long as one kind keeps appearing

    def look(self, gray: np.ndarray) -> None:
        """Texture decodes by chance, but seldom to the same id in two images."""
        ids, sentence = self._trials[self._index](gray)
        self.finding = sentence(sorted(ids & self._before)) if ids & self._before else ''
        if self.finding or (ids and not self._before):
            self._before = ids
        else:
            self._index, self._before = (self._index + 1) % len(self._trials), set()

    def of(self, images: list[np.ndarray]) -> str:
        """The finding of the first trial that several of these images agree on, or ''."""
        for trial in self._trials:
            results = [trial(gray) for gray in images]
            seen = [number for ids, _ in results for number in ids]
            if ids := sorted({n for n in seen if seen.count(n) >= min(2, len(images))}):
                return results[0][1](ids)
        return ''


_Result = tuple[set[int], Callable[[list[int]], str]]  # the ids, and how to tell of them


def _decoded(name: str, guise: _Guise, gray: np.ndarray) -> _Result:
    found = MarkerDecoder(name, guise.border).find(guise.undo(gray), min_side=_MIN_SIDE)
    return (
        set(dict(found)),
        lambda ids: f'The images seem to show {name}, with ids {ids[:12]}{guise.remark}',
    )


def _reversed_tags(gray: np.ndarray) -> _Result:
    """Such a tag has a white ring of 5 or 6 cells in a black one, and bits within and without."""
    outlines = MarkerDecoder(_FAMILIES[-1]).outlines(cv2.bitwise_not(gray), _MIN_SIDE)
    widths = {n for n in (5, 6) for outline in outlines if _is_reversed_tag(gray, outline, n)}
    return widths, lambda _: _REVERSED


def _is_reversed_tag(gray: np.ndarray, outline: np.ndarray, width: int) -> bool:
    side = width + 4
    square = _CELL * (2 + width * np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)) - 0.5
    warp = cv2.getPerspectiveTransform(outline.astype(np.float32), square)
    cells = cv2.warpPerspective(gray, warp, (_CELL * side,) * 2)[2::_CELL, 2::_CELL].astype(float)
    inward = np.minimum(np.arange(side), np.arange(side)[::-1])
    ring = np.minimum.outer(inward, inward)
    black, white = cells[ring == 1], cells[ring == 2]
    bits = cells > (black.mean() + white.mean()) / 2
    has_bits = all(0 < bits[part].mean() < 1 for part in (ring == 0, ring > 2))
    return has_bits and white.min() - black.max() > 0.5 * (white.mean() - black.mean()) > 0
