"""A camera with a gyro in a textured room, as exact rays or as images."""

import functools
from dataclasses import dataclass

import cv2
import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.camera.shutter import row_fractions
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.pairs import Pairs

CAMERA = Camera.from_field_of_view(188, 120, 75)
MOUNTING = so3.exp([0.4, -1.9, 1.1])
BIAS = np.array([0.03, -0.05, 0.08])
ROOM, WALL = (1.5, 1.0, 3.0), (1e3, 1e3, 2.0)  # the distances to the walls


def waves(seed, rms_rates, low_hz=0.3, high_hz=1.5):
    """time -> (..., 3) sums of sinusoids whose derivatives have these RMS values."""
    rng = np.random.default_rng(seed)
    frequency = 2 * np.pi * rng.uniform(low_hz, high_hz, (3, 4))
    phase = rng.uniform(0, 2 * np.pi, (3, 4))

    def at(time):
        terms = np.sin(frequency * np.asarray(time)[..., None, None] + phase) / frequency
        return terms.sum(-1) * np.asarray(rms_rates) / np.sqrt(2)

    return at


STILL = waves(0, 0)


def degrees_between(first, second):
    return np.degrees(np.linalg.norm(so3.log(first @ second.T)))


@functools.cache
def _texture():
    rng = np.random.default_rng(0)
    layers = [rng.normal(size=(n, n)) for n in (16, 32, 64, 128)]
    total = sum(cv2.resize(layer, (512, 512), interpolation=cv2.INTER_CUBIC) for layer in layers)
    return (128 + 25 * total).clip(0, 255).astype(np.uint8)


@functools.cache
def _pixel_rays(camera):
    x, y = np.meshgrid(np.arange(camera.width), np.arange(camera.height))
    return camera.unproject(np.column_stack([x.ravel(), y.ravel()]))


@dataclass(frozen=True)
class Walk:
    """`attitude` and `position` map time to a rotation vector and to metres."""

    attitude: object = waves(1, 0.5)
    position: object = waves(2, 0.4)
    walls: tuple = ROOM
    pivot: float = 0.0  # the camera circles the point this far ahead of it
    camera: Camera = CAMERA

    def rotation(self, time):
        return so3.exp(self.attitude(time))

    def turn(self, start, end):
        return so3.log(so3.transpose(self.rotation(start)) @ self.rotation(end))

    def centre(self, time):
        return self.position(time) + self.pivot * (sphere.E3 - self.rotation(time)[..., 2])

    def raw_rates(self, times, seed=0):
        """What a gyro with MOUNTING, BIAS and noise reads."""
        rates = self.turn(times - 1e-4, times + 1e-4) / 2e-4
        return rates @ MOUNTING + np.random.default_rng(seed).normal(BIAS, 0.003, rates.shape)

    def gyro(self, duration, offset=0.0, seed=0, gains=1.0):
        times = np.arange(-1, duration + 1, 0.005)
        return GyroLog(times + offset, self.raw_rates(times, seed) * gains)

    def hits(self, time, rays):
        """Where rays of the camera meet the walls."""
        rays, centre = rays @ self.rotation(time).T, self.centre(time)
        x, y, z = ((np.copysign(self.walls, rays) - centre) / rays).T
        return centre + rays * np.minimum(np.minimum(x, y), z)[:, None]

    def pairs(self, duration, seed=0, noise=3e-4, corners=40):
        rng = np.random.default_rng(seed)
        start = np.arange(0, duration, 0.1)
        size = (self.camera.width, self.camera.height)
        before = [self.camera.unproject(rng.uniform(0, size, (corners, 2))) for _ in start]
        after = [
            (self.hits(time, rays) - self.centre(time + 0.1)) @ self.rotation(time + 0.1)
            for time, rays in zip(start, before, strict=True)
        ]
        noisy = sphere.normalize(np.array(after)) + rng.normal(0, noise, np.shape(after))
        rays = np.array([before, sphere.normalize(noisy)])
        rows = row_fractions(self.camera.project(rays), self.camera).reshape(rays.shape[:3])
        return Pairs(np.array([start, start + 0.1]), rays, np.nan_to_num(rows), self.camera)

    def frame(self, time):
        points = self.hits(time, _pixel_rays(self.camera))
        # One slanted projection paints every wall.
        texels = points @ np.array([[28.0, 0], [0, 28], [11, 11]]) + 200
        texels = texels.astype(np.float32).reshape(self.camera.height, self.camera.width, 2)
        gray = cv2.remap(_texture(), texels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        return Frame(round(time * 1e9), gray)
