"""What a camera and a gyro saw, with the truth: from the simulator, a EuRoC folder or a video."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from bearing_eqf import Bearings, Camera, Config, Frame, InputError, Pipeline
from bearing_eqf.formats.calibration import read_calibration
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import GyroSample, Simulator
from benchmarks.recorder import Recorder

SCORED_EVERY = 7  # gyro samples; no divisor of a frame period, so every phase of it is scored
RECORDED_IMAGE_DELAY_NS = 30_000_000
FILMED_FIELD_OF_VIEW = 40.0  # degrees


@dataclass(frozen=True)
class Footage:
    """Gyro samples arrive at their stamps, and frames `image_delay_ns` after theirs."""

    camera: Camera
    gyro_ns: np.ndarray
    rates: np.ndarray  # in the camera's axes
    frames: list[Frame]  # may be empty
    image_delay_ns: int
    in_view: list[Bearings]  # the truth at each exposure
    truth: list[Bearings]  # the truth at each instant that can be scored


def simulated(scenario: Scenario) -> Footage:
    """Render the scenario."""
    simulator = Simulator(scenario)
    camera = simulator.camera
    gyro, frames, truth = [], [], []
    for _, item in simulator.events():
        if isinstance(item, GyroSample):
            gyro.append(item)
        elif isinstance(item, Frame):
            frames.append(item)
        elif len(gyro) % SCORED_EVERY == 0:
            truth.append(item.bearings)

    def in_view(stamp_ns: int) -> Bearings:
        bearings = simulator.truth(stamp_ns)
        return bearings.take(camera.contains(camera.project(bearings.directions)))

    mounting = so3.from_quaternion_xyzw(simulator.rotation_to_camera)
    return Footage(
        camera,
        np.array([sample.stamp_ns for sample in gyro]),
        np.array([sample.rate for sample in gyro]) @ mounting.T,
        frames,
        round(scenario.image_delay * 1e9),
        [in_view(frame.stamp_ns) for frame in frames],
        truth,
    )


def filmed(file: Path) -> Footage:
    """A video of a red target from a camera at rest. The truth is the blob in every frame."""
    video, frames = cv2.VideoCapture(str(file)), list[Frame]()
    period_ns = round(1e9 / (video.get(cv2.CAP_PROP_FPS) or 30))
    while (bgr := video.read()[1]) is not None:
        gray = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)
        frames.append(Frame(10**9 + len(frames) * period_ns, gray, bgr))
    if not frames:
        raise InputError(f'{file} has no frames that can be read. Give a video.')
    height, width = frames[0].gray.shape
    camera = Camera.from_field_of_view(width, height, FILMED_FIELD_OF_VIEW)
    values = {'detector.type': 'color', 'imu.enabled': False, 'flow.enabled': False}
    recorder = Recorder()
    pipeline, truth = (
        Pipeline(Config().updated(values), camera, listener=recorder),
        recorder.measured,
    )
    for frame in frames:
        pipeline.add_image(frame)
    gyro_ns = 10**9 + np.arange(4 * len(frames)) * period_ns // 4
    rates = np.zeros((len(gyro_ns), 3))
    return Footage(camera, gyro_ns, rates, frames, RECORDED_IMAGE_DELAY_NS, truth, truth)


def has_images(folder: Path) -> bool:
    return (folder / 'mav0/cam0/data.csv').exists()


def recorded(folder: Path) -> Footage:
    """Read a EuRoC folder that also has landmarks.csv: a header, then stamp_ns,id,x,y,z."""
    file = folder / 'mav0/cam0/sensor.yaml'
    calibration = read_calibration(file)
    if calibration.camera is None or calibration.rotation_to_camera is None:
        raise InputError(f'{file} lacks the intrinsics or T_BS. Give the file of the data set.')
    gyro_ns, rates = _stamped(folder / 'mav0/imu0/data.csv', 3)
    stamps, rows = _stamped(folder / 'landmarks.csv', 4)
    truth = []
    for stamp_ns in np.unique(stamps).tolist():
        own = rows[stamps == stamp_ns]
        truth.append(Bearings(stamp_ns, own[:, 0].astype(np.int64), sphere.normalize(own[:, 1:])))
    return Footage(
        calibration.camera,
        gyro_ns,
        rates @ calibration.rotation_to_camera.T,
        _frames(folder / 'mav0/cam0') if has_images(folder) else [],
        RECORDED_IMAGE_DELAY_NS,
        truth,
        truth,
    )


def _columns(path: Path, count: int) -> np.ndarray:
    return np.loadtxt(path, str, delimiter=',', skiprows=1, usecols=range(count), ndmin=2)


def _stamped(path: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first column as nanoseconds, which a float cannot hold, and the next `count`."""
    try:
        cells = _columns(path, count + 1)
        return cells[:, 0].astype(np.int64), cells[:, 1:].astype(float)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(
            f'{path} cannot be read: {error}. Give a header, then nanoseconds and {count} numbers.'
        ) from None


def _frames(camera: Path) -> list[Frame]:
    frames = []
    for stamp, name in _columns(camera / 'data.csv', 2):
        path = camera / 'data' / name.strip()
        gray = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        if gray is None:
            raise InputError(f'{path} is missing or no image. Unpack the whole data set.')
        frames.append(Frame(int(stamp), gray))
    return frames
