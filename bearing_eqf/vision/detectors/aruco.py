"""ArUco and AprilTag corners, sought where they are expected and now and then everywhere."""

import numpy as np

from bearing_eqf.config.detector import ArucoSettings
from bearing_eqf.health import InputError
from bearing_eqf.vision.detectors.base import Detections, Expected
from bearing_eqf.vision.detectors.edges import refine_corners
from bearing_eqf.vision.detectors.markers import MarkerDecoder
from bearing_eqf.vision.detectors.windows import Window, merged
from bearing_eqf.vision.frame import Frame

Markers = dict[int, np.ndarray]  # corners (4, 2) by marker id

_ONE_PASS = range(13, 14)  # block sizes of the adaptive threshold
_ALL_PASSES = range(3, 24, 10)  # OpenCV's default
_CELL = 5.0  # pixels per cell that a large marker keeps when it is shrunk
_MAX_WINDOWS = 12


class ArucoDetector:
    """Corner c of marker m has the id 4 m + c."""

    needs_color = False

    def __init__(self, settings: ArucoSettings) -> None:
        self._decoder = MarkerDecoder(settings.dictionary)
        self._wanted = frozenset(settings.ids)
        if max(self._wanted, default=0) >= self._decoder.count:
            raise InputError(
                f'{settings.dictionary} has no marker {max(self._wanted)}. Keep detector.aruco.ids '
                f'below {self._decoder.count}, or set detector.aruco.dictionary.',
                'parameter',
            )
        self._period_ns = round(settings.search_period * 1e9)
        self._searched_ns = 0
        self._previous: Markers = {}

    def detect(self, frame: Frame, expected: Expected) -> Detections:
        gray = frame.gray
        guesses = self._previous | _whole_markers(expected)
        found: Markers = {}
        due = not 0 <= frame.stamp_ns - self._searched_ns < self._period_ns
        if not due and len(guesses) <= _MAX_WINDOWS:
            found = self._near(gray, guesses, thorough=False)
            missing = {marker: guesses[marker] for marker in guesses.keys() - found.keys()}
            found = self._near(gray, missing, thorough=True) | found
        if not found:
            self._searched_ns = frame.stamp_ns
            found = self._chosen([self._decoder.find(gray, _ALL_PASSES)], guesses)
        markers = sorted(found)
        corners = np.array([found[marker] for marker in markers]).reshape(-1, 4, 2)
        if markers:
            corners = refine_corners(gray, corners, self._decoder.cells)
        self._previous = dict(zip(markers, corners, strict=True))
        ids = 4 * np.array(markers, np.int64)[:, None] + np.arange(4)
        return Detections(ids.ravel(), corners.reshape(-1, 2))

    def _near(self, gray: np.ndarray, guesses: Markers, thorough: bool) -> Markers:
        windows = []
        for corners in guesses.values():
            side = float(np.hypot(*(corners - corners[[1, 2, 3, 0]]).T).min())
            margin = (side + 40) * (1.0 if thorough else 0.3)
            windows.append(Window.around(corners, margin, gray.shape, side))
        results = []
        for window in merged(windows):
            shrink = 1 if thorough else max(1, int(window.side / (_CELL * self._decoder.cells)))
            ids, corners = self._decoder.find(
                window.crop(gray, shrink),
                _ALL_PASSES if thorough else _ONE_PASS,
                0.5 * window.side / shrink,
            )
            results.append((ids, window.to_image(corners, shrink)))
        return self._chosen(results, guesses)

    def _chosen(self, results: list[tuple[np.ndarray, np.ndarray]], guesses: Markers) -> Markers:
        found: Markers = {}
        for ids, quads in results:
            for marker, corners in zip(ids.tolist(), quads, strict=True):
                if not self._wanted or marker in self._wanted:
                    found.setdefault(marker, corners)
        return found


def _whole_markers(expected: Expected) -> Markers:
    """The markers of which all four corners are expected."""
    ids = expected.ids.tolist()
    return {
        first // 4: expected.pixels[row : row + 4]
        for row, (first, last) in enumerate(zip(ids, ids[3:], strict=False))
        if first % 4 == 0 and last == first + 3
    }
