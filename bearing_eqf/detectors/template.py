"""A flat textured target, known from a picture of it."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.config.detector import TemplateSettings
from bearing_eqf.detectors.base import Detections, Expected
from bearing_eqf.detectors.planar import Picture
from bearing_eqf.detectors.windows import Window
from bearing_eqf.health import InputError

_SIDE = 90  # pixels that a large target keeps in the first, quick search
_MAX_SEARCH = 1300  # pixels along the image, above which a whole search is shrunk
_MAX_FILE_BYTES = 50_000_000


class TemplateDetector:
    """Ids 0 to 3 are the picture's corners, clockwise from its top left."""

    needs_color = False

    def __init__(self, settings: TemplateSettings) -> None:
        if bool(settings.file) == bool(settings.box):
            raise InputError(
                'detector.type template needs to know its target. Set exactly one of '
                'detector.template.file and detector.template.box.',
                'parameter',
            )
        if settings.box and min(settings.box[2:]) < 24:
            raise InputError(
                f'Parameter detector.template.box is {list(settings.box)}. Give left, top, width '
                'and height, with a width and height of at least 24 pixels.',
                'parameter',
            )
        self._box = settings.box
        self._picture = _from_file(settings.file) if settings.file else None
        self._previous: np.ndarray | None = None

    def detect(self, frame: Frame, expected: Expected) -> Detections:
        if self._picture is None:
            self._picture = _from_box(frame.gray, self._box)
        guess = expected.pixels if expected.ids.tolist() == [0, 1, 2, 3] else self._previous
        for window, shrink in _searches(guess, frame.gray.shape):
            placement = self._picture.find(frame.gray, window, shrink)
            if placement:
                self._previous = placement.corners
                return Detections(np.arange(4), placement.corners, placement.sigma)
        self._previous = None
        return Detections(np.arange(0), np.zeros((0, 2)), np.zeros(0))


def _searches(guess: np.ndarray | None, shape: tuple[int, ...]) -> Iterator[tuple[Window, int]]:
    if guess is not None:
        side = float(np.hypot(*(guess - np.roll(guess, 1, 0)).T).min())
        yield Window.around(guess, 0.1 * side + 10, shape), max(1, int(side / _SIDE))
    yield Window(0, 0, shape[1], shape[0]), 1 + max(shape) // _MAX_SEARCH


def _from_file(name: str) -> Picture:
    try:
        path = Path(name).expanduser()
        usable = path.is_file() and 0 < path.stat().st_size <= _MAX_FILE_BYTES
        gray = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE) if usable else None
    except (OSError, RuntimeError, ValueError, cv2.error):
        gray = None
    if gray is None:
        raise InputError(
            f'{name} cannot be read as a picture. Set detector.template.file to the full path of '
            f'a PNG or JPEG file under {_MAX_FILE_BYTES // 10**6} MB.',
            'parameter',
        )
    picture = Picture(gray)
    if not picture.textured:
        raise InputError(
            f'{name} has too little detail to be found. Set detector.template.file to a sharp '
            'picture of a textured target.',
            'parameter',
        )
    return picture


def _from_box(gray: np.ndarray, box: tuple[int, ...]) -> Picture:
    left, top, width, height = box
    if left + width > gray.shape[1] or top + height > gray.shape[0]:
        raise InputError(
            f'detector.template.box {list(box)} reaches outside the {gray.shape[1]}×'
            f'{gray.shape[0]} image. Give left, top, width and height in pixels.',
            'detector.template_box',
        )
    picture = Picture(gray[top : top + height, left : left + width])
    if not picture.textured:
        raise InputError(
            f'detector.template.box {list(box)} holds too little detail; the next image is tried. '
            'Put the box on a textured target, or make it larger.',
            'detector.template_box',
        )
    return picture
