"""Detects ArUco and AprilTag corners near their predictions, and periodically everywhere."""

import math

import cv2
import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.config.detector import ArucoSettings
from bearing_eqf.detectors.base import Detections, Expected
from bearing_eqf.detectors.edges import refine_corners
from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.detectors.windows import Window, merge_windows
from bearing_eqf.health import InputError

Markers = dict[int, np.ndarray]  # corners (4, 2) by marker id
Candidates = list[tuple[int, np.ndarray]]  # the same, but an id may repeat

_CELL = 4.5  # pixels per cell that a large marker keeps when it is shrunk
_MAX_WINDOWS = 12  # with more markers, one search of the whole image is cheaper
_MEMORY_NS = 500_000_000  # how long a marker is sought where it was last seen
_QUICK_SEARCHES = 3  # of the whole image, between two thorough ones
_NESTING = 4  # a marker is at least this many times as wide as one that it holds
_RETRY_NS = 250_000_000  # between whole searches while a marker is missing


class ArucoDetector:
    """Detects markers. Corner c of marker m has the id 4 m + c."""

    needs_color = False

    def __init__(self, settings: ArucoSettings) -> None:
        self._decoder = MarkerDecoder(settings.dictionary)
        self._wanted = frozenset(settings.ids or range(self._decoder.count))
        if max(self._wanted) >= self._decoder.count:
            raise InputError(
                f'{settings.dictionary} has no marker {max(self._wanted)}. Keep detector.aruco.ids '
                f'below {self._decoder.count}, or set detector.aruco.dictionary.',
                'parameter',
            )
        self._period_ns = round(settings.search_period * 1e9)
        self._searched_ns = self._quick_searches = 0
        self._previous: Markers = {}
        self._last_seen: dict[int, tuple[int, np.ndarray]] = {}
        self._copy_distance: dict[int, float] = {}  # to another marker with the same id

    def detect(self, frame: Frame, expected: Expected) -> Detections:
        guesses = self._recently_seen(frame.stamp_ns) | _whole_markers(expected)
        found = self._search_windows(frame.gray, guesses) if self._period_ns else {}
        is_lost = not found or bool(self._previous.keys() - found.keys())
        if is_lost or self._is_due(frame.stamp_ns, bool(guesses.keys() - found.keys())):
            quick = not is_lost and self._quick_searches < _QUICK_SEARCHES
            self._searched_ns = frame.stamp_ns
            self._quick_searches = self._quick_searches + 1 if quick else 0
            everywhere = self._decoder.find(frame.gray, quick)
            everywhere += self._search_enclosing(frame.gray, everywhere)
            found = self._refine(frame.gray, everywhere, guesses) | found
        self._previous = found
        self._last_seen |= {marker: (frame.stamp_ns, found[marker]) for marker in found}
        markers = sorted(found)
        ids = np.array([4 * m + corner for m in markers for corner in range(4)], np.int64)
        return Detections(ids, np.array([found[m] for m in markers]).reshape(-1, 2))

    def _is_due(self, stamp_ns: int, one_is_missing: bool) -> bool:
        period_ns = min(self._period_ns, _RETRY_NS) if one_is_missing else self._period_ns
        return not 0 <= stamp_ns - self._searched_ns < period_ns

    def _recently_seen(self, stamp_ns: int) -> Markers:
        return {
            marker: corners
            for marker, (seen_ns, corners) in self._last_seen.items()
            if marker in self._previous or 0 <= stamp_ns - seen_ns < _MEMORY_NS
        }

    def _search_windows(self, gray: np.ndarray, guesses: Markers) -> Markers:
        """Search quickly around each guess, then thoroughly, and then with the light evened out."""
        if len(guesses) > _MAX_WINDOWS:
            return {}
        tight = _windows(guesses, 0.25, gray.shape)
        found = self._refine(gray, self._search(gray, tight, quick=True), guesses)
        if found.keys() == guesses.keys():
            return found
        wide = _windows({m: guesses[m] for m in guesses.keys() - found.keys()}, 0.7, gray.shape)
        if sum(window.area for window in wide) > 0.6 * gray.size:
            return {}
        found = self._refine(gray, self._search(gray, wide, quick=False), guesses) | found
        if missing := {marker: guesses[marker] for marker in guesses.keys() - found.keys()}:
            windows = _windows(missing, 0.7, gray.shape)
            even = _without_shadows(gray, windows)
            found = self._refine(even, self._search(even, windows, quick=True), guesses) | found
        return found

    def _search(self, gray: np.ndarray, windows: list[Window], quick: bool) -> Candidates:
        candidates: Candidates = []
        for window in windows:
            shrink = max(1, int(window.side / (_CELL * self._decoder.cells))) if quick else 1
            seen = self._decoder.find(
                window.crop(gray, shrink),
                quick,
                0.5 * window.side / shrink,
            )
            candidates += [(marker, window.to_image(corners, shrink)) for marker, corners in seen]
        return candidates

    def _search_enclosing(self, gray: np.ndarray, candidates: Candidates) -> Candidates:
        """Find markers that enclose smaller ones, which OpenCV otherwise skips."""
        side = _NESTING * min((_side(corners) for _, corners in candidates), default=math.inf)
        if side > min(gray.shape):
            return []
        known = {marker for marker, _ in candidates}
        larger = self._search(gray, [Window(0, 0, gray.shape[1], gray.shape[0], side)], quick=True)
        return [candidate for candidate in larger if candidate[0] not in known]

    def _refine(self, gray: np.ndarray, candidates: Candidates, guesses: Markers) -> Markers:
        """Refine the wanted markers, drop those with poor edges, and keep each id once."""
        candidates = [candidate for candidate in candidates if candidate[0] in self._wanted]
        if not candidates:
            return {}
        markers, rough = zip(*candidates, strict=True)
        refined = refine_corners(gray, list(rough), self._decoder.cells)
        copies: dict[int, list[np.ndarray]] = {}
        for marker, corners in zip(markers, refined, strict=True):
            if corners is not None:
                copies.setdefault(marker, []).append(corners)
        chosen = {m: self._choose_copy(m, copies[m], guesses.get(m)) for m in copies}
        return {marker: corners for marker, corners in chosen.items() if corners is not None}

    def _choose_copy(
        self, marker: int, copies: list[np.ndarray], guess: np.ndarray | None
    ) -> np.ndarray | None:
        """Choose among markers with the same id: the one being tracked, or at first the largest.

        Returns None if only a different copy is visible.
        """
        if guess is None:
            self._copy_distance.pop(marker, None)
            guess = max(copies, key=_side)
        if len(copies) == 1 and marker not in self._copy_distance:
            return copies[0]
        best = min(copies, key=lambda corners: _distance(corners, guess))
        # Overlapping windows show one marker twice, which is no copy.
        others = [gap for other in copies if (gap := _distance(other, best)) > _side(best)]
        if others:
            self._copy_distance[marker] = min(others)
        elif _distance(best, guess) > self._copy_distance.get(marker, np.inf) / 2:
            return None
        return best


def _whole_markers(expected: Expected) -> Markers:
    """The markers of which all four corners are expected."""
    ids = expected.ids.tolist()
    return {
        first // 4: expected.pixels[row : row + 4]
        for row, (first, last) in enumerate(zip(ids, ids[3:], strict=False))
        if first % 4 == 0 and last == first + 3
    }


def _windows(guesses: Markers, slack: float, shape: tuple[int, ...]) -> list[Window]:
    """Return a search window for each guess, with a margin that grows with the marker's size."""
    sides = {marker: _side(corners) for marker, corners in guesses.items()}
    return merge_windows(
        Window.around(guesses[marker], slack * (side + 40), shape, side)
        for marker, side in sorted(sides.items())
    )


def _without_shadows(gray: np.ndarray, windows: list[Window]) -> np.ndarray:
    """Divide each window by its local white level, since the decoder has one threshold per marker.

    A morphological closing gives that level. It fills the marker, but keeps a shadow's edge sharp.
    """
    even = gray.copy()
    for window in windows:
        crop, size = window.crop(gray), round(0.8 * window.side) | 1
        white = cv2.morphologyEx(crop, cv2.MORPH_CLOSE, np.ones((size, size), np.uint8))
        window.crop(even)[:] = cv2.divide(crop, white, scale=255)
    return even


def _side(corners: np.ndarray) -> float:
    points = corners.tolist()
    return min(math.dist(points[n - 1], points[n]) for n in range(4))


def _distance(corners: np.ndarray, others: np.ndarray) -> float:
    return float(np.hypot(*(corners - others).mean(0)))
