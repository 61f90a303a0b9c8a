"""OpenCV's marker decoder, with one interface on OpenCV 4.5 to 5.x."""

import difflib
from typing import Any

import cv2
import numpy as np

from bearing_eqf.health import InputError

_MIN_CELL = 1.5  # pixels; smaller cells cannot be read, so what decodes is chance
_CLOSE_SPACING = 0.05  # share of the perimeter within which two outlines count as one
_ALL_BLOCKS = range(3, 24, 10)  # sizes of the adaptive threshold, as OpenCV has them by default
# OpenCV 4.5 drops an outline that it finds only once.
_QUICK_BLOCKS = range(7, 10, 2) if cv2.__version__.startswith('4.5.') else range(7, 8)


class MarkerDecoder:
    """Finds and decodes the markers of one dictionary, to the nearest pixel."""

    def __init__(self, dictionary: str, border: int = 1) -> None:
        self._dictionary = _dictionary(dictionary)
        self.count = len(self._dictionary.bytesList)
        self.cells = int(self._dictionary.markerSize) + 2 * border  # along a side
        # DetectorParameters() exists on OpenCV 4.6 too, where it crashes the process.
        if hasattr(cv2.aruco, 'ArucoDetector'):
            self._parameters = cv2.aruco.DetectorParameters()
            self._detector = cv2.aruco.ArucoDetector(self._dictionary, self._parameters)
        else:
            self._parameters = cv2.aruco.DetectorParameters_create()
            self._detector = None
        self._spacing = self._parameters.minMarkerDistanceRate
        self._parameters.markerBorderBits = border
        if self._dictionary.markerSize <= 4:
            self._parameters.errorCorrectionRate = 0.0  # 16 bits leave none to spare

    def bits(self, marker: int) -> np.ndarray:
        """Return the marker with its border, one pixel for each cell, as 0 or 255."""
        draw = getattr(cv2.aruco, 'generateImageMarker', None) or cv2.aruco.drawMarker
        border = self._parameters.markerBorderBits
        return draw(self._dictionary, marker, self.cells, borderBits=border)

    def find(
        self, gray: np.ndarray, quick: bool = False, min_side: float = 0.0
    ) -> list[tuple[int, np.ndarray]]:
        """Each marker's id and corners (4, 2). A quick search makes fewer threshold passes."""
        corners, ids, _ = self._search(gray, quick, min_side)
        if ids is None:
            return []
        quads = np.array(corners, float).reshape(-1, 4, 2)
        return list(zip(ids.ravel().tolist(), quads, strict=True))

    def outlines(self, gray: np.ndarray, min_side: float) -> np.ndarray:
        """(N, 4, 2): the dark quadrilaterals, whether or not they decode."""
        corners, _, rejected = self._search(gray, False, min_side)
        return np.array([*corners, *rejected], float).reshape(-1, 4, 2)

    def _search(self, gray: np.ndarray, quick: bool, min_side: float) -> tuple[Any, Any, Any]:
        if min(gray.shape) < _MIN_CELL * self.cells:
            return (), None, ()
        blocks = _QUICK_BLOCKS if quick else _ALL_BLOCKS
        parameters = self._parameters
        parameters.adaptiveThreshWinSizeMin = blocks[0]
        parameters.adaptiveThreshWinSizeMax = blocks[-1]
        parameters.adaptiveThreshWinSizeStep = blocks.step
        # In a shrunk window, newer versions take the outline of the white margin for the marker's.
        parameters.minMarkerDistanceRate = _CLOSE_SPACING if quick and min_side else self._spacing
        # OpenCV counts a contour's pixels, of which a square on its tip has 2√2 per unit of side.
        perimeter = 2.8 * max(min_side, _MIN_CELL * self.cells)
        parameters.minMarkerPerimeterRate = perimeter / max(gray.shape)
        if self._detector is None:
            return cv2.aruco.detectMarkers(gray, self._dictionary, parameters=parameters)
        self._detector.setDetectorParameters(parameters)
        return self._detector.detectMarkers(gray)


def _dictionary(name: str) -> Any:
    known = {key.upper(): key for key in dir(cv2.aruco) if key.startswith('DICT_')}
    if name.upper() not in known:
        close = difflib.get_close_matches(name.upper(), known, 3, 0.3) or list(known)
        raise InputError(
            f'OpenCV {cv2.__version__} has no marker dictionary {name!r}. Set '
            f'detector.aruco.dictionary to a name such as {", ".join(known[k] for k in close)}.',
            'parameter',
        )
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, known[name.upper()]))
