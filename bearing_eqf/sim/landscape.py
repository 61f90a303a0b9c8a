"""A procedural valley that surrounds the camera, stored as one stereographic picture.

Projected from the zenith, the sphere needs no seam and has no pinched pole. Only the plain sky
straight overhead falls outside the picture. Nothing in it is red, which is left to the ball.
"""

import functools

import cv2
import numpy as np

_SKY = (214, 150, 92)
_HORIZON = 480  # the horizon's radius in texels, and texels per radian there
_SIZE = 2200
_WIDTH, _HEIGHT = 3072, 768  # the painted band of azimuth and elevation
_LEVEL = 352  # its row at the horizon


def texels(directions: np.ndarray) -> np.ndarray:
    """Where unit vectors in the world (y down) lie in `picture`."""
    scale = _HORIZON / np.maximum(1 + directions[..., 1:2], 1e-3)
    return directions[..., ::2] * scale + _SIZE / 2


def noise(
    rng: np.random.Generator, shape: tuple[int, int], cell: tuple[int, int], keep: float = 0.6
) -> np.ndarray:
    """Return fractal noise with a standard deviation of about 1, which wraps left to right.

    `cell` is the size of its coarsest octave in pixels.
    """
    height, width = shape
    field = rng.standard_normal((-(-height // cell[0]), -(-width // cell[1])), np.float32)
    weight = 1.0
    while field.shape[0] < height or field.shape[1] < width:
        field = cv2.pyrUp(np.pad(field, ((0, 0), (2, 2)), 'wrap'))[:, 4:-4]
        weight *= keep
        if field.shape[1] < width:
            field = field + weight * 0.6 * rng.standard_normal(field.shape, np.float32)
    if field.shape != shape:
        field = cv2.resize(field, (width, height))
    return field / field[::7, ::7].std()


@functools.cache
def picture(color: bool) -> np.ndarray:
    """The whole sphere: BGRA, which OpenCV resamples faster than BGR, or grey."""
    if not color:
        return cv2.cvtColor(picture(True), cv2.COLOR_BGRA2GRAY)
    rng = np.random.default_rng(4)
    band = _sky(rng)
    _add_range(band, rng, 175, (176, 152, 138), snow=True)
    _add_range(band, rng, 95, (104, 122, 92), snow=False)
    _add_meadow(band, rng)
    _add_trees(band, rng)
    band = cv2.GaussianBlur(band, (0, 0), 0.6)

    x = np.arange(_SIZE, dtype=np.float32) - _SIZE / 2
    radius, azimuth = cv2.cartToPolar(*np.meshgrid(x, x))
    row = _LEVEL - (2 * np.arctan(radius / _HORIZON) - np.pi / 2) * (_WIDTH / (2 * np.pi))
    column = azimuth * (_WIDTH / (2 * np.pi))
    sphere = cv2.remap(
        band, column, row.clip(0, _HEIGHT - 1), cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP
    )
    # The band ends above the nadir, so the ground's grain is added here, where it is not pinched.
    ground = (slice(_SIZE // 2 - 512, _SIZE // 2 + 512),) * 2
    strength = ((row[ground] - _LEVEL - 20) / 200).clip(0, 1)
    grain = 1 + 0.17 * strength * noise(rng, (1024, 1024), (16, 16), 0.8)
    sphere[ground] = _bytes(sphere[ground] * grain[..., None])
    return cv2.cvtColor(sphere, cv2.COLOR_BGR2BGRA)


def _bytes(image: np.ndarray) -> np.ndarray:
    return image.clip(0, 255).astype(np.uint8)


def _mix(first: object, second: object, share: np.ndarray) -> np.ndarray:
    start, end = np.asarray(first, np.float32), np.asarray(second, np.float32)
    return start + (end - start) * share.clip(0, 1).astype(np.float32)[..., None]


def _sky(rng: np.random.Generator) -> np.ndarray:
    down = np.linspace(0, 1, _LEVEL, dtype=np.float32)[:, None]
    clouds = (noise(rng, (_LEVEL, _WIDTH), (16, 64), 0.55) - 0.2) * 0.6 * (4 * down).clip(0, 1)
    band = np.zeros((_HEIGHT, _WIDTH, 3), np.uint8)
    band[:_LEVEL] = _mix(_mix(_SKY, (240, 222, 200), down), (250, 247, 245), clouds)
    return band


def _add_range(
    band: np.ndarray, rng: np.random.Generator, top: int, color: tuple[int, ...], snow: bool
) -> None:
    """Mountains up to `top` rows high, lit from one side and hazy at the foot."""
    shape = (top, _WIDTH)
    height = np.arange(top, 0, -1, dtype=np.float32)[:, None] / top
    ridge = 0.9 - 0.25 * np.abs(noise(rng, (1, _WIDTH), (1, 128), 0.55)).clip(0, 2.4)
    relief = np.abs(noise(rng, shape, (32, 32), 0.5))
    slope = np.roll(relief, 1, 1) - relief + 0.5 * (np.roll(relief, 1, 0) - relief)
    grain = noise(rng, shape, (8, 8), 0.9)
    paint = _mix(color, (200, 190, 170), 0.45 * (1 - height))
    if snow:
        paint = _mix(paint, (246, 238, 234), 9 * (height - 0.62 + 0.07 * relief + 0.04 * grain))
    paint = paint * (1 + 0.1 * np.tanh(slope / slope.std()) + 0.03 * grain)[..., None]
    rows = band[_LEVEL - top : _LEVEL]
    rows[:] = _bytes(_mix(rows, paint, (ridge - height) * top))


def _add_meadow(band: np.ndarray, rng: np.random.Generator) -> None:
    shape = (_HEIGHT - _LEVEL, _WIDTH)
    far = np.linspace(1, 0, shape[0], dtype=np.float32)[:, None]
    patches = 0.4 + 0.3 * far * noise(rng, shape, (8, 64), 0.7)
    band[_LEVEL:] = _mix((58, 122, 84), (104, 174, 164), patches)


def _add_trees(band: np.ndarray, rng: np.random.Generator) -> None:
    """Stands of firs, from the far ones to the near ones, each made of drooping boughs."""
    stands = noise(rng, (1, _WIDTH), (1, 64))[0]
    for below in np.sort(rng.exponential(17, 2600)).clip(0, 130):
        x = rng.integers(_WIDTH)
        if stands[x] + rng.normal(0, 0.7) < below / 30 - 1.2:
            continue
        tall = (17 + 0.8 * below) * rng.uniform(0.7, 1.3)
        color = _mix((44, 84, 46), (112, 128, 100), np.exp(-below / 14) * np.ones(1))[0]
        color *= rng.uniform(0.7, 1.25)
        count = int(tall / 2)
        up = np.linspace(0.25, 1, count)
        side = rng.uniform(0.4, 1, count) * (-1) ** np.arange(count)
        reach = side * (1.12 - up) * 0.33
        boughs = np.zeros((count, 3, 2))
        boughs[:, 1, 0], boughs[:, 2, 0] = reach, -0.3 * reach
        boughs[:, :, 1] = -up[:, None] + (0, 0.24, 0.2)
        shades = color * (1 + 0.25 * side + rng.normal(0, 0.1, count))[:, None]
        # A tree at the band's edge is painted at both ends.
        for foot in [x] if tall < x < _WIDTH - tall else [x - _WIDTH, x, x + _WIDTH]:
            corners = (16 * (boughs * tall + (foot, _LEVEL + below))).astype(np.int32)
            for bough, shade in zip(corners, shades.tolist(), strict=True):
                cv2.fillConvexPoly(band, bough, shade, cv2.LINE_8, 4)
