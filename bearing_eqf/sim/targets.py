"""The flat things in the scene: marker, ball, walker, poster and occluder."""

import cv2
import numpy as np

from bearing_eqf.sim.landscape import noise

MARKER_DICTIONARY = 'DICT_4X4_50'
MARKER_ID = 7
# In OpenCV's order: clockwise from the top left, for a square of side 1.
CORNERS = np.array([[-0.5, -0.5, 0], [0.5, -0.5, 0], [0.5, 0.5, 0], [-0.5, 0.5, 0]])
_CELL = 48  # texels per marker cell
_LENS_BLUR = 0.6  # pixels


class Sprite:
    """A square picture in the plane z = 0, centred on the origin and `side` metres wide.

    A fourth channel is its opacity, by which the colours are already multiplied.
    """

    def __init__(self, bgr: np.ndarray, side: float, round_: bool = False) -> None:
        self.side = side
        self._size = len(bgr)
        self._bgra = bgr if bgr.shape[2] == 4 else cv2.cvtColor(bgr, cv2.COLOR_BGR2BGRA)
        if round_:
            x = np.linspace(-1, 1, self._size)
            self._bgra[np.hypot(x, x[:, None]) > 1] = 0
        self._blurred: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def texture(self, side_in_pixels: float) -> tuple[np.ndarray, np.ndarray]:
        """The picture as the lens blurs it at this size, and the map from (x, y, 1) to texels."""
        level = round(4 * np.log2(np.clip(side_in_pixels, 2, 2 * self._size)))
        if level not in self._blurred:
            # Texels finer than a third of a pixel add only cost.
            pixels = 2 ** (level / 4)
            size = min(self._size, round(3 * pixels))
            sigma = _LENS_BLUR * size / pixels
            pad = int(3 * sigma) + 2
            image = cv2.resize(self._bgra, (size, size), interpolation=cv2.INTER_AREA)
            image = cv2.GaussianBlur(np.pad(image, ((pad, pad), (pad, pad), (0, 0))), (0, 0), sigma)
            scale, centre = size / self.side, pad + (size - 1) / 2
            to_texels = np.array([[scale, 0, centre], [0, scale, centre], [0, 0, 1]])
            self._blurred[level] = image, to_texels
        return self._blurred[level]


def marker(side: float, decodable: bool = True) -> Sprite:
    """A marker whose black square has this side, with a white margin of one cell."""
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, MARKER_DICTIONARY))
    if hasattr(cv2.aruco, 'ArucoDetector'):
        cells = cv2.aruco.generateImageMarker(dictionary, MARKER_ID, 6)
    else:
        cells = cv2.aruco.drawMarker(dictionary, MARKER_ID, 6)
    if not decodable:
        cells[2:4, 2:4] ^= 255  # the four bits farthest from the corners
    paper = np.where(np.pad(cells, 1, constant_values=255), 235, 25).astype(np.uint8)
    image = paper.repeat(_CELL, 0).repeat(_CELL, 1)
    return Sprite(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR), side * 8 / 6)


def ball(diameter: float) -> Sprite:
    """A plain red disc."""
    return Sprite(np.full((256, 256, 3), (30, 30, 220), np.uint8), diameter, round_=True)


def walker(height: float, phase: float) -> tuple[Sprite, np.ndarray]:
    """A figure whose limbs swing with `phase`, and the width and height of its box in metres.

    The middle of the box is the middle of its red shirt, where it shows no corner to follow.
    """
    image, swing = np.zeros((192, 192, 4), np.uint8), np.sin(phase)
    for side in (-1, 1):
        hand = round(96 + side * (38 + 18 * swing)), round(100 - 45 * swing * side)
        foot = round(96 + side * 32 * swing), 184
        cv2.line(image, (96 + 7 * side, 125), foot, (110, 70, 40, 255), 15)
        cv2.line(image, (96 + 14 * side, 66), hand, (130, 160, 200, 255), 11)
    cv2.ellipse(image, (96, 96), (20, 42), 0, 0, 360, (40, 40, 190, 255), -1)
    cv2.ellipse(image, (96, 28), (18, 28), 0, 0, 360, (130, 160, 200, 255), -1)
    cv2.ellipse(image, (96, 22), (18, 22), 0, 180, 360, (30, 35, 45, 255), -1)
    box = cv2.boundingRect(image[..., 3].copy())[2:]
    return Sprite(image, height), np.multiply(box, height / len(image))


def poster_image() -> np.ndarray:
    """The poster's picture in BGR: overlapping shapes, for a template detector to look for."""
    rng = np.random.default_rng(1)
    image = np.full((384, 384, 3), 200, np.uint8)
    for radius in np.geomspace(90, 14, 220):
        corners = rng.uniform(0, 384, 2) + rng.uniform(-radius, radius, (4, 2))
        color = (rng.uniform(20, 235) + rng.uniform(-20, 20, 3)).tolist()
        cv2.fillConvexPoly(image, cv2.convexHull(corners.astype(np.int32)), color, cv2.LINE_AA)
    return image


def occluder(diameter: float) -> Sprite:
    """A disc of foliage, with enough contrast for optical flow to lock on to it."""
    leaves = np.tanh(noise(np.random.default_rng(2), (256, 256), (8, 8), 0.8))
    image = (1 + 0.7 * leaves[..., None]) * (70, 130, 100)
    return Sprite(image.astype(np.uint8), diameter, round_=True)
