"""A MuJoCo scene with a camera and a gyro, and a slow detector that watches it."""

import os
from collections import deque
from collections.abc import Iterator

import cv2
import numpy as np

from bearing_eqf import Bearings, Camera, Config, Estimate, Frame
from bearing_eqf.detectors.aruco import ArucoDetector
from bearing_eqf.detectors.base import Expected
from bearing_eqf.detectors.rays import detected_bearings

os.environ.setdefault('MUJOCO_GL', 'osmesa')  # which needs no screen
try:
    import mujoco
except (ImportError, AttributeError, OSError) as error:  # the last two for a missing OpenGL
    raise SystemExit(
        f'The examples need MuJoCo, which fails to load: {error}. Install it with `pip install '
        'mujoco`, and OSMesa with `apt install libosmesa6`, or set MUJOCO_GL to egl or glfw.'
    ) from None

TICK_NS = 5_000_000  # the gyro's period, and the controllers'
CAMERA = Camera.from_field_of_view(512, 384, 80)
_FRAME_TICKS, _DETECTION_TICKS = 10, 40  # 20 Hz and 5 Hz
_IMAGE_DELAY_NS, DETECTION_DELAY_NS = 30_000_000, 150_000_000
_GYRO_NOISE, _GYRO_BIAS = 0.003, np.array([0.004, -0.006, 0.003])  # rad/s
_TO_OPTICAL = np.diag([1.0, -1.0, -1.0])  # a MuJoCo camera looks along −z, with y up
_NOTHING = Expected(np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros(0))
_FOVY = np.degrees(2 * np.arctan(CAMERA.height / 2 / CAMERA.fy))
EYE = f'<camera name="eye" fovy="{_FOVY}"/><site name="eye"/>'
_XML = """<mujoco>
  <option timestep="0.005" integrator="implicitfast"/>
  <visual>
    <quality offsamples="4" shadowsize="0"/><map znear="0.002"/>
    <headlight ambient=".6 .6 .6" diffuse=".2 .2 .2" specular="0 0 0"/>
  </visual>
  <statistic extent="10"/>
  <asset>
    <texture type="skybox" builtin="gradient" rgb1=".4 .6 .9" rgb2="1 1 1" width="64"/>
    <texture name="ground" type="2d" file="ground.png"/>
    <texture name="print" type="2d" file="print.png"/>
    <material name="ground" texture="ground" texrepeat="6 6" specular="0"/>
    <material name="print" texture="print" specular="0"/>
  </asset>
  <worldbody>
    <light directional="true" dir=".3 .2 -1" diffuse=".3 .3 .3" castshadow="false"/>
    <geom type="plane" size="30 30 1" material="ground"/>
    {bodies}
  </worldbody>
  <actuator>{actuators}</actuator>
  <sensor><gyro site="eye"/></sensor>
</mujoco>"""


def printed(markers: list[float], side: float) -> np.ndarray:
    """A white square of this side in metres, with markers as in `target.markers`."""
    paper, scale = np.full((1024, 1024), 235, np.uint8), 1024 / side
    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    for number, width, x, y in np.reshape(markers, (-1, 4)):
        size = round(width * scale)
        left, top = round(512 + x * scale - size / 2), round(512 - y * scale - size / 2)
        bits = family.generateImageMarker(int(number), size)
        paper[top : top + size, left : left + size] = 25 + 0.82 * bits
    return paper


def as_estimate(seen: Bearings) -> Estimate:
    """A detection, taken as if it were the filter's output."""
    zeros = np.zeros(len(seen.ids))
    columns = seen.directions, 0 * seen.directions, zeros, zeros, zeros
    return Estimate(seen.stamp_ns, seen.ids, *columns, has_gyro=False)


class World:
    """`bodies` must hold EYE once. Time starts at `start_ns`."""

    def __init__(self, bodies: str, actuators: str, picture: np.ndarray, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        noise = [self.rng.normal(size=(n, n, 1)) for n in (8, 32, 128)]
        shade = sum(cv2.resize(n, (1024, 1024), interpolation=cv2.INTER_CUBIC) for n in noise)
        ground = (np.array([90, 130, 110]) + 17 * shade[..., None]).clip(0, 255).astype(np.uint8)
        images = {'ground.png': ground, 'print.png': cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)}
        assets = {name: cv2.imencode('.png', image)[1].tobytes() for name, image in images.items()}
        self.model = mujoco.MjModel.from_xml_string(
            _XML.format(bodies=bodies, actuators=actuators), assets
        )
        self.data = mujoco.MjData(self.model)
        self.start_ns, self._ticks = 10**18, 0
        self._renderer = mujoco.Renderer(self.model, CAMERA.height, CAMERA.width)
        self._detector = ArucoDetector(
            Config().updated({'detector.aruco.search_period': 0}).detector.aruco
        )
        self._images: deque[Frame] = deque()
        self._detections: deque[Bearings] = deque()

    @property
    def time(self) -> float:
        return self._ticks * TICK_NS * 1e-9

    @property
    def now_ns(self) -> int:
        return self.start_ns + self._ticks * TICK_NS

    @property
    def camera_axes(self) -> np.ndarray:
        """From the optical frame to the world."""
        return self.data.camera('eye').xmat.reshape(3, 3) @ _TO_OPTICAL

    def sense(self, with_images: bool) -> Iterator[np.ndarray | Frame | Bearings]:
        """What arrives now: any images and detections that are due, and the gyro's rate."""
        mujoco.mj_forward(self.model, self.data)
        detects = not self._ticks % _DETECTION_TICKS
        if detects or (with_images and not self._ticks % _FRAME_TICKS):
            frame = Frame(self.now_ns, cv2.cvtColor(self.render('eye'), cv2.COLOR_BGR2GRAY))
            self._images.append(frame)
            if detects:
                found = self._detector.detect(frame, _NOTHING)
                self._detections.append(detected_bearings(frame.stamp_ns, found, CAMERA))
        while self._images and self._images[0].stamp_ns <= self.now_ns - _IMAGE_DELAY_NS:
            yield self._images.popleft()
        while self._detections and self._detections[0].stamp_ns <= self.now_ns - DETECTION_DELAY_NS:
            yield self._detections.popleft()
        yield self.rng.normal(_TO_OPTICAL @ self.data.sensordata + _GYRO_BIAS, _GYRO_NOISE)

    def step(self) -> None:
        mujoco.mj_step(self.model, self.data)
        self._ticks += 1

    def render(self, camera: str) -> np.ndarray:
        """In BGR."""
        self._renderer.update_scene(self.data, camera)
        return cv2.cvtColor(self._renderer.render(), cv2.COLOR_RGB2BGR)

    def close(self) -> None:
        self._renderer.close()


class Waves:
    """A smooth random signal of `count` channels, each with an RMS of 1."""

    def __init__(self, rng: np.random.Generator, count: int, low_hz: float, high_hz: float) -> None:
        self._rates = 2 * np.pi * rng.uniform(low_hz, high_hz, (count, 4))
        self._phases = rng.uniform(0, 2 * np.pi, (count, 4))

    def __call__(self, time: float) -> np.ndarray:
        return np.sin(self._rates * time + self._phases).sum(1) / np.sqrt(2)
