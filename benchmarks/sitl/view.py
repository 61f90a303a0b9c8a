"""What a downward camera sees of a pad on textured ground, and what a plain script makes of it."""

import cv2
import numpy as np

from bearing_eqf import Camera
from bearing_eqf.config.target import MavlinkSettings
from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.geometry import so3
from bearing_eqf.target.printout import USUAL_PAD

CAMERA = Camera.from_field_of_view(640, 480, 70)
TO_BODY = so3.from_quaternion_xyzw(MavlinkSettings().rotation_to_body)
_LENS = np.array([[CAMERA.fx, 0, CAMERA.cx], [0, CAMERA.fy, CAMERA.cy], [0, 0, 1]])
_MARKERS = np.reshape(USUAL_PAD, (-1, 4))
_SHEET = 1.5  # m: the side of the white square that has the pad's origin in its middle
_CORNERS = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) / 2


class View:
    def __init__(self) -> None:
        self._decoder, self._rng = MarkerDecoder('DICT_4X4_50'), np.random.default_rng(0)
        noise = cv2.GaussianBlur(self._rng.normal(size=(1500, 1500)), (0, 0), 3)
        self._ground = (110 + 25 * noise / noise.std()).clip(0, 255).astype(np.uint8)
        self._sheets = {has_glare: self._print(has_glare) for has_glare in (False, True)}

    def _print(self, has_glare: bool) -> list[np.ndarray]:
        """Return the sheet at 1 mm a pixel, and halved again and again."""
        sheet = np.full((round(1000 * _SHEET),) * 2, 225, np.uint8)
        for number, side, x, y in _MARKERS:
            bits = 30 + self._decoder.bits(int(number)) // 255 * 195
            if has_glare:
                bits[2:4, 1:5] = 225
            size = round(1000 * side)
            top, left = (round(500 * (_SHEET - side) + 1000 * shift) for shift in (-y, x))
            picture = cv2.resize(bits, (size, size), interpolation=cv2.INTER_NEAREST_EXACT)
            sheet[top : top + size, left : left + size] = picture
        levels = [sheet]
        for _ in range(4):
            levels.append(
                cv2.resize(levels[-1], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            )
        return levels

    def render(
        self, position: np.ndarray, attitude: np.ndarray, pad: np.ndarray, has_glare: bool
    ) -> np.ndarray:
        """The top of the pad points north. Places are north, east and down from the ground."""
        image = np.zeros((CAMERA.height, CAMERA.width), np.uint8)
        level = int(np.clip(np.log2(max(-1000 * position[2] / CAMERA.fx, 1)), 0, 4))
        layers = [(self._ground, 20.0, np.zeros(3), cv2.BORDER_REFLECT)]
        layers.append((self._sheets[has_glare][level], _SHEET, pad, cv2.BORDER_TRANSPARENT))
        for picture, side, centre, border in layers:
            step, middle = side / len(picture), (len(picture) - 1) / 2
            corner = centre - position + step * middle * np.array([1, -1, 0])
            to_world = np.column_stack([(0, step, 0), (-step, 0, 0), corner])
            warp = _LENS @ (attitude @ TO_BODY).T @ to_world
            cv2.warpPerspective(picture, warp, image.shape[::-1], image, borderMode=border)
        return cv2.GaussianBlur(image, (3, 3), 0.6)

    def solve(self, image: np.ndarray) -> np.ndarray | None:
        """The plain script: detect, solve PnP, and return the origin in the vehicle's frame."""
        found = dict(self._decoder.find(image))
        seen = [(row, found[int(row[0])]) for row in _MARKERS if int(row[0]) in found]
        if not seen:
            return None
        points = np.concatenate([row[1] * _CORNERS + row[2:] for row, _ in seen])
        pixels = np.concatenate([corners for _, corners in seen]).astype(np.float32)
        stop = (cv2.TERM_CRITERIA_COUNT, 10, 0)
        pixels = cv2.cornerSubPix(image, pixels, (2, 2), (-1, -1), stop)
        points = np.column_stack([points, np.zeros(len(points))])
        is_solved, _, origin = cv2.solvePnP(points, pixels, _LENS, None, flags=cv2.SOLVEPNP_SQPNP)
        return TO_BODY @ origin.ravel() if is_solved else None
