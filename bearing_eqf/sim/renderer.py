"""Draws the landscape and the sprites through a lens, with motion blur and sensor noise.

Over 150 frames of the default scenario (seeds 0 to 2), cv2.cornerSubPix finds the centre of the
four corners within 0.02 px RMS per axis of the truth. Single corners differ by 0.13 px, most of it
an inward pull that is the same at all four.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.geometry import sphere
from bearing_eqf.sim import landscape
from bearing_eqf.sim.motion import Pose
from bearing_eqf.sim.targets import CORNERS, Sprite

LANDSCAPE_DISTANCE = 30.0  # metres from the world's origin
_STEP = 8  # pixels between the rays that are traced to the landscape
_FINE_STEP = 4  # pixels between the exact rays behind the sprites; good to 0.01 pixel
_OUTLINE = np.concatenate([CORNERS, (CORNERS + np.roll(CORNERS, 1, 0)) / 2])
_MAX_SUBFRAMES = 12  # per exposure
_NOISE_UNIT = 30  # grey levels per standard deviation in the stored noise


class Renderer:
    """Renders frames. Each exposure is given as the poses at its start and its end.

    A global shutter has one exposure. A rolling shutter has those of the top, middle and bottom
    rows.
    """

    def __init__(self, camera: Camera, color: bool, pixel_noise: float, seed: int) -> None:
        self._camera = camera
        self._color = color
        self._landscape = landscape.picture(color)
        self._rays = self._ray_grid(_STEP).astype(np.float32)
        rays = self._ray_grid(_FINE_STEP)
        self._normalised = self._upsample(rays[..., :2] / rays[..., 2:], _FINE_STEP)
        self._rng = np.random.default_rng([seed, 1])
        self._noise_gain = pixel_noise / _NOISE_UNIT
        samples = 2 * camera.width * camera.height * (3 if color else 1)
        noise = 128.5 + _NOISE_UNIT * self._rng.standard_normal(samples, np.float32)
        self._noise = noise.clip(0, 255).astype(np.uint8)

    def background(self, exposures: Sequence[Sequence[Pose]]) -> np.ndarray:
        """Render the landscape, with the motion blur of the image's centre applied everywhere."""
        start, end = exposures[len(exposures) // 2]
        rows = (np.arange(len(self._rays)) - 0.5) * _STEP - 0.5
        hits = self._interpolate_rows([self._hits(*poses) for poses in exposures], rows)
        texels = self._upsample(landscape.texels(hits), _STEP)
        image = cv2.remap(self._landscape, texels, None, cv2.INTER_LINEAR, borderValue=self._sky())
        if self._color:
            image = cv2.cvtColor(image, cv2.COLOR_BGRA2BGR)
        return _motion_blur(image, self._camera.fx * (end.rotation.T @ start.rotation)[:2, 2])

    def _hits(self, start: Pose, end: Pose) -> np.ndarray:
        rotation = ((start.rotation + end.rotation) / 2).astype(np.float32)
        origin = ((start.position + end.position) / (2 * LANDSCAPE_DISTANCE)).astype(np.float32)
        origin *= 0.9 / max(0.9, float(np.linalg.norm(origin)))  # a runaway stays inside
        # |o + s d| = 1 gives s = −o·d + √((o·d)² + 1 − |o|²)
        # Row by row: one large product wakes OpenBLAS's threads, which then spin on every core.
        rays = self._rays @ rotation.T
        along = (rays @ origin)[..., None]
        return origin + rays * (np.sqrt(along * along + (1 - origin @ origin)) - along)

    def _interpolate_rows(self, maps: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
        """Interpolate the maps of the exposures to the times of these rows, with a parabola."""
        if len(maps) == 1:
            return maps[0]
        top, middle, bottom = maps
        s = ((rows + 0.5) / self._camera.height - 0.5).astype(np.float32)[:, None, None]
        return middle + s * (bottom - top + 2 * s * (top + bottom - 2 * middle))

    def draw(self, image: np.ndarray, sprite: Sprite, exposures: Sequence[Sequence[Pose]]) -> None:
        """Paint a sprite that has these poses in the camera's frame."""
        poses = [pose for pair in exposures for pose in pair]
        points = np.concatenate([pose.to_world(_OUTLINE * sprite.side) for pose in poses])
        outline = self._camera.project(points)
        if not np.isfinite(outline).all():
            return
        size = (self._camera.width, self._camera.height)
        left, top = (outline.min(0) - 4).clip(0, size).astype(int)
        right, bottom = (outline.max(0) + 6).clip(0, size).astype(int)
        if left == right or top == bottom:
            return
        first, last = outline.reshape(len(exposures), 2, -1, 2)[len(exposures) // 2]
        texture, to_texels = sprite.texture(cv2.arcLength(first[:4].astype(np.float32), True) / 4)
        subframes = min(1 + int(np.linalg.norm(last - first, axis=1).max()), _MAX_SUBFRAMES)
        # A point (x, y) of the sprite is seen along [r₁ r₂ t] (x, y, 1).
        planes = [np.column_stack([pose.rotation[:, :2], pose.position]) for pose in poses]
        normalised = self._normalised[top:bottom, left:right]
        total = np.zeros((bottom - top, right - left, 4), np.float32)
        for fraction in (np.arange(subframes) + 0.5) / subframes:
            maps = [
                cv2.perspectiveTransform(
                    normalised, to_texels @ cv2.invert(a + fraction * (b - a))[1]
                )
                for a, b in zip(planes[::2], planes[1::2], strict=True)
            ]
            texels = self._interpolate_rows(maps, np.arange(top, bottom))
            cv2.accumulate(cv2.remap(texture, texels, None, cv2.INTER_LINEAR), total)
        layer = cv2.convertScaleAbs(total, alpha=1 / subframes)
        clear = 255 - layer[..., 3]
        if self._color:
            clear = cv2.cvtColor(clear, cv2.COLOR_GRAY2BGR)
        paint = cv2.cvtColor(layer, cv2.COLOR_BGRA2BGR if self._color else cv2.COLOR_BGRA2GRAY)
        window = image[top:bottom, left:right]
        window[:] = cv2.add(cv2.multiply(window, clear, scale=1 / 255), paint)

    def add_noise(self, image: np.ndarray) -> np.ndarray:
        """Add a random slice of the stored noise, which is far cheaper than generating it."""
        first = self._rng.integers(image.size)
        noise = self._noise[first : first + image.size].reshape(image.shape)
        return cv2.addWeighted(image, 1, noise, self._noise_gain, -128 * self._noise_gain)

    def _sky(self) -> list[int]:
        return np.atleast_1d(self._landscape[0, 0]).tolist()

    def _ray_grid(self, step: int) -> np.ndarray:
        """Rays at the centres of step × step blocks, with one block more on every side."""
        x, y = (
            (np.arange(-1, math.ceil(size / step) + 1) + 0.5) * step - 0.5
            for size in (self._camera.width, self._camera.height)
        )
        pixels = np.dstack(np.meshgrid(x, y))
        rays = self._camera.unproject(pixels.reshape(-1, 2))
        return sphere.normalize(rays).reshape(len(y), len(x), 3)

    def _upsample(self, grid: np.ndarray, step: int) -> np.ndarray:
        """Values on a `_ray_grid`, interpolated to every pixel."""
        full = cv2.resize(grid.astype(np.float32), None, fx=step, fy=step)
        return full[step : step + self._camera.height, step : step + self._camera.width]


def _motion_blur(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The mean of the image as it slides by `shift` pixels, centred on where it is."""
    shift = shift.clip(-60, 60)
    reach = np.ceil(np.abs(shift) / 2)
    path = np.linspace(-0.5, 0.5, 4 * int(reach.max()) + 1)[:, None] * shift
    across, down = (
        (1 - np.abs(np.arange(-reach[axis], reach[axis] + 1) - path[:, axis, None])).clip(0)
        for axis in (0, 1)
    )
    return cv2.filter2D(image, -1, down.T @ across / len(path))
