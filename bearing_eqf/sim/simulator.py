"""A camera and a gyro that watch a moving target, as a stream of events in arrival order."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Bearings
from bearing_eqf.sim.motion import Flight, Pose
from bearing_eqf.sim.renderer import Renderer
from bearing_eqf.sim.scenario import Scenario, during
from bearing_eqf.sim.scene import Scene
from bearing_eqf.sim.targets import MARKER_DICTIONARY, poster_image
from bearing_eqf.sim.trajectory import Trajectory

START_NS = 1_700_000_000 * 10**9
_DETUNING = np.array([1, 1.096, 0.928])  # of the vibration about each axis, as rotors differ
_DETECTORS = {'aruco': 'aruco', 'ball': 'color', 'walker': 'color', 'poster': 'template'}


@dataclass(frozen=True)
class GyroSample:
    stamp_ns: int
    rate: np.ndarray  # (3,) rad/s on the IMU's axes


@dataclass(frozen=True)
class Truth:
    stamp_ns: int
    bearings: Bearings  # the features that lie within the image, covered or not
    detectable: np.ndarray  # for each of those: not hidden, occluded or undecodable
    everything: Bearings  # all features, also those outside the image


Event = tuple[int, GyroSample | Frame | Truth]


class Simulator:
    """One run of a scenario. The same scenario and commands give the same events.

    Tests and benchmarks loop over `Simulator(Scenario(...)).events()`; it is not public. Once
    commands are given, `truth` and `pose` reach back only 20 s.
    """

    def __init__(self, scenario: Scenario, start_ns: int = START_NS) -> None:
        self.scenario = scenario
        self.start_ns = start_ns
        self.camera = _lens(scenario.width, scenario.height)
        self._motion: Flight | Trajectory
        if scenario.trajectory:
            self._motion = Trajectory(scenario)
            self._mounting = self._motion.mounting
            home = self._motion.best_place(self.camera, scenario.distance)
        else:
            self._motion = Flight(scenario, self._rng(2))
            self._mounting = so3.exp(scenario.imu_mounting)
            home = Pose(np.eye(3), scenario.distance * sphere.E3)
        self.rotation_to_camera = tuple(so3.to_quaternion_xyzw(self._mounting).tolist())
        self._scene = Scene(scenario, home, self._rng(3))
        self._now = 0.0

    def parameters(self, folder: Path | None = None) -> dict[str, Any]:
        """The bearing_eqf parameters that describe this rig and target.

        The detector of a poster needs its picture, which is written to `folder` if one is given.
        """
        values: dict[str, Any] = {
            'imu.rotation_to_camera': list(self.rotation_to_camera),
            'detector.type': _DETECTORS[self.scenario.target],
        }
        if self.scenario.readout_time:
            values['camera.readout_time'] = self.scenario.readout_time
        if self.scenario.target == 'aruco':
            values['detector.aruco.dictionary'] = MARKER_DICTIONARY
        if self.scenario.target == 'poster' and folder is not None:
            picture = folder.resolve() / 'poster.png'
            picture.write_bytes(cv2.imencode('.png', poster_image())[1].tobytes())
            values['detector.template.file'] = str(picture)
        return values

    def events(self, render: bool = True) -> Iterator[Event]:
        """Yield (arrival_ns, item) lazily, in order of arrival. A Truth follows each GyroSample.

        Without `render` there are no frames, and the other events are the same.
        """
        scenario = self.scenario
        color = scenario.color or scenario.target in ('ball', 'walker')
        if not render:
            return self._stream(None)
        return self._stream(Renderer(self.camera, color, scenario.pixel_noise, scenario.seed))

    def command(self, linear: ArrayLike, angular: ArrayLike) -> None:
        """Move at these velocities, in the optical frame, from the newest event's arrival on.

        Shake and drift stay on top as disturbances, and the gyro senses all rotation.
        """
        if isinstance(self._motion, Trajectory):
            raise InputError(
                'A recorded trajectory cannot follow commands. Use a scenario without one.',
                'scenario',
            )
        twist = np.array([linear, angular], float)
        if twist.shape != (2, 3) or not np.isfinite(twist).all():
            raise InputError(
                f'The command is {twist.tolist()}. Give two vectors of three finite numbers.',
                'command',
            )
        self._motion.command(self._now, twist)

    def pose(self, stamp_ns: int) -> Pose:
        """The camera in the world, whose frame is the nominal view's optical frame."""
        return self._motion.pose(self._time(stamp_ns))

    def truth(self, stamp_ns: int) -> Bearings:
        """The bearings of all features, in the image or not."""
        return self._seen_from(self.pose(stamp_ns), stamp_ns)

    def goal_bearings(self) -> Bearings:
        """The nominal view: the target at rest, square on, centred and `distance` away."""
        points = self._scene.points + self.scenario.distance * sphere.E3
        return Bearings(self.start_ns, self._scene.ids, sphere.normalize(points))

    def _stream(self, renderer: Renderer | None) -> Iterator[Event]:
        scenario, rng = self.scenario, self._rng(4)
        times = self._ticks(scenario.imu_rate)
        if isinstance(self._motion, Trajectory):
            times = iter(self._motion.gyro_times)
        frames = self._ticks(scenario.frame_rate) if renderer else ()
        for arrival, is_frame, time, stamp in heapq.merge(
            ((time + scenario.imu_delay, False, time, time) for time in times),
            self._deliveries(frames),
        ):
            self._now = arrival
            arrival_ns, stamp_ns = self._stamp_ns(arrival), self._stamp_ns(time)
            if is_frame and renderer:
                frame = self._frame(renderer, stamp_ns)
                yield arrival_ns, Frame(self._stamp_ns(stamp), frame.gray, frame.bgr)
            else:
                yield arrival_ns, GyroSample(stamp_ns, self._gyro(time, rng))
                yield arrival_ns, self._truth(stamp_ns)

    def _deliveries(self, times: Iterable[float]) -> Iterator[tuple[float, bool, float, float]]:
        """Yield each frame's arrival, True, its exposure and its stamp. None overtakes another."""
        scenario, rng, stamp = self.scenario, self._rng(5), -math.inf
        for time in times:
            error = scenario.stamp_drift * time + scenario.stamp_jitter * rng.uniform(-1, 1)
            stamp = max(time + error, stamp + 1e-4)
            yield max(stamp + scenario.image_delay, time), True, time, stamp

    def _vibrating(self, time: float) -> Pose:
        """The pose from which an image is taken. The truth leaves the vibration out."""
        pose, scenario = self._motion.pose(time), self.scenario
        if not scenario.vibration:
            return pose
        phases = 2 * np.pi * scenario.vibration_hertz * _DETUNING * time
        return Pose(pose.rotation @ so3.exp(scenario.vibration * np.sin(phases)), pose.position)

    def _ticks(self, rate: float) -> Iterator[float]:
        times = (count / rate for count in itertools.count())
        return itertools.takewhile(lambda time: time < self.scenario.duration, times)

    def _gyro(self, time: float, rng: np.random.Generator) -> np.ndarray:
        if isinstance(self._motion, Trajectory):
            return self._motion.logged_rate(time)
        self._motion.advance(self._now)
        sigma = self.scenario.gyro_noise * self.scenario.imu_rate**0.5
        return self._motion.rate(time) @ self._mounting + rng.normal(self.scenario.gyro_bias, sigma)

    def _seen_from(self, camera: Pose, stamp_ns: int) -> Bearings:
        time = self._time(stamp_ns)
        points = camera.to_body(self._scene.target(time, camera).to_world(self._scene.points))
        box = self._scene.box(time)
        size = None if box is None else 2 * np.arctan(0.5 * box[None] / np.linalg.norm(points))
        return Bearings(stamp_ns, self._scene.ids, sphere.normalize(points), None, size)

    def _truth(self, stamp_ns: int) -> Truth:
        time, camera = self._time(stamp_ns), self.pose(stamp_ns)
        everything = self._seen_from(camera, stamp_ns)
        inside = self.camera.contains(self.camera.project(everything.directions), 0)
        bearings = everything.take(inside)
        detectable = self._scene.uncovered(time, camera, bearings.directions)
        detectable &= not during(self.scenario.undecodable, time)
        return Truth(stamp_ns, bearings, detectable, everything)

    def _frame(self, renderer: Renderer, stamp_ns: int) -> Frame:
        time = self._time(stamp_ns)

        def exposure(row: float) -> list[tuple[float, Pose]]:
            """Its start and end, for a row from −½ at the top to ½ at the bottom."""
            middle, half = time + row * self.scenario.readout_time, self.scenario.exposure / 2
            return [(at, self._vibrating(at)) for at in (middle - half, middle + half)]

        rows = (-0.5, 0.0, 0.5) if self.scenario.readout_time else (0.0,)
        exposures = [exposure(row) for row in rows]
        image = renderer.background([[camera for _, camera in ends] for ends in exposures])
        for sprite in self._scene.sprites(time):
            poses = [
                [self._scene.pose(sprite, at, camera).seen_from(camera) for at, camera in ends]
                for ends in exposures
            ]
            renderer.draw(image, sprite, poses)
        image = renderer.add_noise(image)
        if image.ndim == 2:
            return Frame(stamp_ns, image)
        return Frame(stamp_ns, cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), image)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.scenario.seed, stream])

    def _time(self, stamp_ns: int) -> float:
        return (stamp_ns - self.start_ns) * 1e-9

    def _stamp_ns(self, time: float) -> int:
        return self.start_ns + round(time * 1e9)


def _lens(width: int, height: int) -> Camera:
    """A wide lens with barrel distortion, a little off centre."""
    focal = 0.61 * max(width, height)
    centre = (0.505 * width, 0.49 * height)
    distortion = (-0.22, 0.05, 0.0004, -0.0003, 0.0)
    return Camera(width, height, focal, 0.998 * focal, *centre, 'plumb_bob', distortion)
