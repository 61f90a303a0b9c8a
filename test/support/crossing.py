"""Two look-alikes that cross before a textured wall, and a slow detector that sees both."""

import cv2
import numpy as np

from bearing_eqf import Camera, Config, Frame, Pipeline
from bearing_eqf.detectors.external import PixelDetections

SIZE, RATE = (400, 240), 20
BOX = np.array([28.0, 60.0])
LENS = Camera.from_field_of_view(*SIZE, 60)

_SETTINGS = {'imu.enabled': False, 'detector.external.message': 'detection2d'}


def _texture(seed, shape, blur):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), blur)
    return noise / noise.std()


_WALL = (110 + 20 * _texture(0, (*SIZE[::-1], 1), 3)[..., None] * (1, 1, 1)).clip(0, 255)
_COAT = (60, 70, 190) + 30 * _texture(1, (60, 28), 2)[..., None]
_LOOKS = [(_COAT + 18 * _texture(2 + n, (60, 28), 2)[..., None]).clip(0, 255) for n in range(2)]
_LOOKS.append(((170, 110, 60) + 35 * _texture(4, (60, 28), 2)[..., None]).clip(0, 255))


def stamp(index):
    return 10**9 + index * 10**9 // RATE


def centres(index):
    """The first walks to the right and passes behind the second, at frame 40.

    A third, who looks different, can take the second's way.
    """
    return np.array([[100 + 2.5 * index, 120], *[[300 - 2.5 * index, 126]] * 2])


def corners(index, who=0):
    return [centres(index)[who] - BOX / 2, centres(index)[who] + BOX / 2]


def picture(index, present=(0, 1)):
    image = np.pad(_WALL.astype(np.uint8), ((0, 0), (0, 200), (0, 0)))  # room to walk out
    for who in present:
        left, top = np.round(corners(index, who)[0]).astype(int)
        image[top : top + 60, left : left + 28] = _LOOKS[who]
    return image[:, : SIZE[0]].copy()


class Crossing:
    """`pixels` has the primary target's place in each frame that was played, or None."""

    def __init__(self, detector='external'):
        self.pipeline = Pipeline(Config().updated({'detector.type': detector, **_SETTINGS}), LENS)
        self.problems, self.pixels = self.pipeline.health.problems, []

    def play(self, until, present=(0, 1)):
        for index in range(len(self.pixels), until):
            if self.pipeline.config.detector.type == 'external' and index % 4 == 2:
                places = centres(index - 2)[list(present)][::-1]
                places = places[places[:, 0] < SIZE[0]]
                sizes = np.tile(BOX, (len(places), 1))
                self.pipeline.add_pixels(PixelDetections(stamp(index - 2), places, sizes=sizes))
            bgr = picture(index, present)
            self.pipeline.add_image(Frame(stamp(index), cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), bgr))
            self.pipeline.poll()
            target = self.pipeline.primary.target()
            self.pixels.append(target and LENS.project(target.bearing)[0])
        return self

    def is_on(self, who, frames=3):
        """Whether the target was on this one in the last few frames."""
        return all(
            pixel is not None and np.linalg.norm(pixel - centres(index)[who]) < 10
            for index, pixel in list(enumerate(self.pixels))[-frames:]
        )
