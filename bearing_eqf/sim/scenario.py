"""What the simulator shows: the rig, its motion, the target and what goes wrong."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bearing_eqf.health import InputError

Interval = tuple[float, float] | None
Vector = tuple[float, float, float]

TARGET_SIZES = {'aruco': 0.3, 'ball': 0.08, 'poster': 0.6, 'walker': 0.5}
_LIMITS = {
    'seed': (0, math.inf),
    'duration': (0.001, math.inf),
    'period': (0, 1e6),
    'width': (32, 4096),
    'height': (32, 4096),
    'frame_rate': (0.1, 1000),
    'imu_rate': (1, 10_000),
    'image_delay': (0, 5),
    'imu_delay': (0, 5),
    'exposure': (0, 0.1),
    'readout_time': (0, 0.1),
    'pixel_noise': (0, 100),
    'gyro_noise': (0, 1),
    'stamp_jitter': (0, 0.1),
    'stamp_drift': (0, 0.05),
    'vibration': (0, 0.05),
    'vibration_hertz': (1, 1000),
    'shake': (0, 20),
    'camera_motion': (0, 10),
    'target_motion': (0, 10),
    'target_size': (0, 10),
    'distance': (0.1, 20),
    'actuator_lag': (0, 10),
    'trajectory_start': (0, 1e6),
}


@dataclass(frozen=True)
class Scenario:
    """The settings of a simulation, in seconds, metres and radians.

    Intervals are (start, end) pairs, counted from the first sample.
    """

    seed: int = 0
    duration: float = 10.0  # may be infinite
    period: float = 0.0  # the motion repeats after this long, so a recording can loop; 0: never

    width: int = 752  # the focal length scales with the longer side
    height: int = 480
    frame_rate: float = 30.0
    image_delay: float = 0.025  # from mid-exposure, which is the stamp, to arrival
    stamp_jitter: float = 0.0  # each image's stamp is off by up to this much, either way
    stamp_drift: float = 0.0  # the images' stamps and arrivals fall behind by this much per second
    exposure: float = 0.005
    readout_time: float = 0.0  # of a rolling shutter, from the first row to the last
    pixel_noise: float = 2.0  # standard deviation in grey levels
    color: bool = False  # frames of a ball or a walker always have colour

    imu_rate: float = 200.0
    imu_delay: float = 0.001
    gyro_noise: float = 0.0002  # rad/s/√Hz
    gyro_bias: Vector = (0.004, -0.006, 0.003)  # rad/s on the IMU's axes
    imu_mounting: Vector = (1.1, -1.3, 1.25)  # rotation vector of R, with ω_camera = R ω_imu

    shake: float = 1.0  # RMS angular rate, at 1 to 4 Hz
    vibration: float = 0.0  # the camera's amplitude on each axis, which the gyro does not feel
    vibration_hertz: float = 83.0
    camera_motion: float = 0.25  # the largest displacement along each axis
    initial_position: Vector = (0.0, 0.0, 0.0)  # from the nominal view, in its optical frame
    initial_rotation: Vector = (0.0, 0.0, 0.0)  # the same, as a rotation vector
    actuator_lag: float = 0.03  # the time constant between a command and the motion
    trajectory: str = ''  # a folder with groundtruth_tum.txt and imu.csv
    trajectory_start: float = 0.0

    target: str = 'aruco'  # or ball, poster or walker
    target_size: float = 0.0  # side, diameter or height; 0 takes it from TARGET_SIZES
    distance: float = 2.0
    target_motion: float = 0.35  # the largest displacement along each axis
    undecodable: Interval = None  # the marker's four central bits are inverted; its corners stay
    hidden: Interval = None
    occluder: Interval = None  # a textured disc crosses, and covers the target at the midpoint

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            wanted = _unmet_requirement(field, value)
            if wanted:
                raise InputError(f'Scenario {field.name} is {value!r}. Give {wanted}.', 'scenario')


def during(interval: Interval, time: float) -> bool:
    """Whether `time` lies in the interval, if there is one."""
    return interval is not None and interval[0] <= time < interval[1]


def _unmet_requirement(field: dataclasses.Field, value: object) -> str:
    """Describe the values that the field accepts, or return '' if `value` is one of them."""
    if field.name == 'target':
        return '' if value in list(TARGET_SIZES) else 'one of ' + ', '.join(TARGET_SIZES)
    if field.name == 'trajectory':
        return '' if isinstance(value, str | Path) else 'the path of a folder, in quotes if need be'
    if field.type is bool:
        return '' if isinstance(value, bool | np.bool_) else 'true or false'
    nested = isinstance(value, list | tuple) and not all(map(np.isscalar, value))
    numbers = np.asarray(None if nested else value)
    shape = numbers.shape if numbers.dtype.kind in 'iuf' else None
    if field.type is int and (shape != () or numbers.dtype.kind == 'f'):
        return 'a whole number'
    if field.name in _LIMITS:
        low, high = _LIMITS[field.name]
        return '' if shape == () and low <= numbers <= high else f'{low:g} to {high:g}'
    if field.type == Vector and not (shape == (3,) and np.isfinite(numbers).all()):
        return 'three finite numbers'
    if field.type == Interval and value is not None:
        return '' if shape == (2,) and numbers[0] < numbers[1] else 'a start and a later end'
    return ''


def with_settings(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """A copy with fields set by name, as a user gives them."""
    names = [field.name for field in dataclasses.fields(Scenario)]
    for name in values:
        if name not in names:
            raise InputError(f'A scenario has no {name}. It has: {", ".join(names)}.', 'scenario')
    plain: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in values.items()
    }
    return dataclasses.replace(scenario, **plain)


# For closing the loop: the target starts 20° off the axis, and 0.6 m from the goal view.
SERVO = Scenario(shake=0.2, initial_rotation=(0.15, 0.3, 0.1), initial_position=(0.2, -0.1, -0.5))
