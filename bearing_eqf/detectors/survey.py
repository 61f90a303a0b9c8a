"""Identifies the kind of marker that is in view, when the configured one is not found."""

import functools
from collections.abc import Callable, Iterable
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


class _Variant(NamedTuple):
    """A way in which a marker may differ from what OpenCV reads."""

    undo: Callable[[np.ndarray], np.ndarray]
    border: int  # cells
    remark: str


_VARIANTS = (
    _Variant(
        lambda gray: cv2.flip(gray, 1),
        1,
        ', but mirrored. Turn off the flip in the camera or its driver.',
    ),
    _Variant(cv2.bitwise_not, 1, ', but white on black. Print it black on white.'),
    _Variant(
        np.asarray,
        2,
        ", but with a border of two cells, as on Kalibr's grids. Print it with a border of one.",
    ),
    _Variant(np.asarray, 1, '. Set detector.aruco.dictionary and .ids to match.'),
)
_REVERSED = (
    'The images seem to show an AprilTag with bits outside its border, such as tagStandard41h12, '
    'which OpenCV cannot read. Print tag36h11, or give detector.type external its corners from '
    'apriltag_ros.'
)


class MarkerSurvey:
    """Tries one kind of marker on each image, at the cost of one search."""

    def __init__(self, dictionary: str) -> None:
        self._trials: list[Callable[[np.ndarray], _Result]] = [
            functools.partial(_decode, name, variant)
            for name in dict.fromkeys((dictionary, *_FAMILIES))
            for variant in _VARIANTS
        ]
        self._trials.insert(len(_VARIANTS), _reversed_tags)
        self._index = 0
        self._before: set[int] = set()
        self.finding = ''  # a sentence, for as long as one kind keeps appearing

    def add_image(self, gray: np.ndarray) -> None:
        """Try the current kind of marker on this image, and update `finding`.

        An id must appear in two images in a row, because texture can decode by chance in one.
        """
        ids, sentence = self._trials[self._index](gray)
        self.finding = sentence(sorted(ids & self._before)) if ids & self._before else ''
        if self.finding or (ids and not self._before):
            self._before = ids
        else:
            self._index, self._before = (self._index + 1) % len(self._trials), set()

    def identify(self, images: list[np.ndarray]) -> str:
        """Describe the first kind of marker found in several of these images, or return ''."""
        for trial in self._trials:
            results = [trial(gray) for gray in images]
            seen = [number for ids, _ in results for number in ids]
            if ids := sorted({n for n in seen if seen.count(n) >= min(2, len(images))}):
                return results[0][1](ids)
        return ''


_Result = tuple[set[int], Callable[[list[int]], str]]  # the ids, and a function that describes them


def _decode(name: str, variant: _Variant, gray: np.ndarray) -> _Result:
    found = MarkerDecoder(name, variant.border).find(variant.undo(gray), min_side=_MIN_SIDE)
    # Some codes can also be read in a mirror, or with a wider border. That is no fault if they can
    # be read as they are. The inner edge of a wide border is told from an outline by its length.
    if found and variant is not _VARIANTS[-1]:
        plain = MarkerDecoder(name).find(gray, min_side=_MIN_SIDE)
        found = [] if _length(plain) > 0.9 * _length(found) else found
    return (
        set(dict(found)),
        lambda ids: f'The images seem to show {name}, with ids {ids[:12]}{variant.remark}',
    )


def _length(markers: Iterable[tuple[int, np.ndarray]]) -> float:
    """The sum of the markers' perimeters."""
    return sum(cv2.arcLength(corners.astype(np.float32), True) for _, corners in markers)


def _reversed_tags(gray: np.ndarray) -> _Result:
    """Look for AprilTags with a reversed border.

    They have a white ring of 5 or 6 cells inside a black one, and data bits inside and outside.
    """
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
