"""How the gyro relates to the camera: its axes, units and clock."""

import dataclasses
import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config import Config
from bearing_eqf.formats.calibration import Calibration, read_calibration
from bearing_eqf.formats.imu import Rate
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health, InputError

FASTEST_GYRO = 40.0  # rad/s; common gyros saturate at 2000°/s, which is 35
# Bearings come with the gyro's samples, so one that is slower than this does worse than the images.
SLOWEST_PERIOD_NS = 75_000_000
_LAST_STAMP_NS = 2**31 * 10**9  # the seconds of a ROS stamp are an int32
ROTATION_REMEDY = (
    'Set imu.rotation_to_camera (`bearing-eqf calibrate` measures it), give a '
    'camera.calibration_file that has it, publish it on /tf_static, or set imu.enabled to false.'
)


def calibration_of(config: Config, camera: Camera | None = None) -> Calibration | None:
    """What `camera.calibration_file` says, with `camera` in place of its intrinsics if given."""
    settings = config.camera
    if not settings.calibration_file:
        return Calibration(camera) if camera else None
    found = read_calibration(settings.calibration_file, settings.name, settings.rectified)
    return dataclasses.replace(found, camera=camera, has_size=True) if camera else found


def time_offset(config: Config, calibration: Calibration | None) -> float:
    """The parameter if it was given, even as 0, and otherwise what the calibration file says."""
    offset = config.imu.time_offset
    if calibration and not offset and 'imu.time_offset' not in config.given:
        return calibration.time_offset or 0.0
    return offset


class Mounting:
    """ω_camera = R (scale · ω_imu − bias) at t_camera = t_imu − offset. Parameters beat files."""

    def __init__(self, config: Config, calibration: Calibration | None, health: Health) -> None:
        self._settings, self._health = config.imu, health
        self.rotation: np.ndarray | None = None
        self._rows: list[list[float]] | None = None  # the same, as plain floats for speed
        self.offset_ns = round(time_offset(config, calibration) * 1e9)
        self.source = 'unknown'
        self._speed = FASTEST_GYRO  # of the sample before, about its fastest axis
        self._stamp_ns = 0
        self._steps_ns: deque[int] = deque(maxlen=5)
        quaternion = config.imu.rotation_to_camera
        if quaternion:
            if abs(math.hypot(*quaternion) - 1) > 0.05:
                raise InputError(
                    f'Parameter imu.rotation_to_camera has length {math.hypot(*quaternion):.3g}. '
                    'Give a unit quaternion in the order x, y, z, w.',
                    'parameter',
                )
            self.set_rotation(so3.from_quaternion_xyzw(quaternion), 'imu.rotation_to_camera')
        elif calibration and calibration.rotation_to_camera is not None:
            self.set_rotation(calibration.rotation_to_camera, 'the calibration file')

    @property
    def is_known(self) -> bool:
        return self._rows is not None

    def set_rotation(self, rotation: np.ndarray, source: str) -> None:
        self.rotation, self._rows, self.source = rotation, rotation.tolist(), source

    def apply(self, stamp_ns: int, rate: Sequence[float] | np.ndarray) -> tuple[int, Rate]:
        """A sample on the camera's clock and axes. A missing stamp stays zero."""
        if self._rows is None:
            raise InputError(
                f'The rotation from the IMU to the camera is not known. {ROTATION_REMEDY}',
                'imu.rotation',
            )
        scale, (bx, by, bz) = self._settings.gyro_scale, self._settings.gyro_bias
        x, y, z = rate
        x, y, z = x * scale - bx, y * scale - by, z * scale - bz
        before, self._speed = self._speed, max(abs(x), abs(y), abs(z))
        if FASTEST_GYRO < self._speed < math.inf:
            self._doubt(math.hypot(x, y, z), is_sudden=before < FASTEST_GYRO / 4)
        if stamp_ns > 0 and self.offset_ns:
            stamp_ns -= self.offset_ns
            if not 0 < stamp_ns < _LAST_STAMP_NS:
                raise InputError(
                    f'A time offset of {self.offset_ns * 1e-9:g} s puts a gyro sample outside the '
                    'years 1970 to 2038. Correct imu.time_offset, which is t_imu − t_camera.',
                    'imu.offset',
                )
        (a, b, c), (d, e, f), (g, h, i) = self._rows
        return stamp_ns, (a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z)

    def keeps_pace(self, stamp_ns: int) -> bool:
        """Whether the samples come often enough to be used. Call it for each."""
        step_ns, self._stamp_ns = stamp_ns - self._stamp_ns, stamp_ns
        if 0 < step_ns < stamp_ns:
            self._steps_ns.append(step_ns)
        if not self._is_slow:
            return True
        rate = 1e9 / statistics.median(self._steps_ns)
        self._health.report(
            'imu.slow',
            f'The gyro comes at only {rate:.2g} Hz, so it is not used, and bearings come at frame '
            "rate. Raise it to 50 Hz or more: in the IMU's driver or, for MAVROS, with the service "
            "set_message_interval or the autopilot's stream rates.",
        )
        return False

    @property
    def _is_slow(self) -> bool:
        """One long step is only a gap, which the observer bridges or takes for a jump."""
        steps = self._steps_ns
        return len(steps) > 1 and sorted(steps)[(len(steps) - 1) // 2] > SLOWEST_PERIOD_NS

    def _doubt(self, speed: float, is_sudden: bool) -> None:
        if is_sudden:
            raise InputError(
                f'The gyro leaps to {speed:.3g} rad/s within one sample, which is dropped. '
                'Check its connection and its driver.',
                'imu.spike',
            )
        self._health.report(
            'imu.units',
            f'The gyro reads {speed:.3g} rad/s, beyond what most can measure. '
            'If it gives deg/s, set imu.gyro_scale to 0.0174533.',
            error=True,
        )

    def report_absence(self) -> None:
        """Say that the output is running without the gyro."""
        if self._settings.enabled and not self.is_known and 'imu.rotation' in self._health.problems:
            return
        if self._is_slow:
            return
        cause = (
            'No usable gyro samples are arriving on imu (check its name and its driver)'
            if self._settings.enabled
            else 'The gyro is off (no imu topic, or imu.enabled is false)'
        )
        self._health.report(
            'imu.absent',
            f'{cause}, so bearings come at frame rate from flow and detections alone, as late as '
            'the images.',
        )
