"""How the gyro relates to the camera: its axes, units and clock."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bearing_eqf.config import Config
from bearing_eqf.formats.calibration import Calibration, read_calibration
from bearing_eqf.formats.imu import Rate
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health, InputError
from bearing_eqf.vision.camera import Camera

FASTEST_GYRO = 40.0  # rad/s; common gyros saturate at 2000°/s, which is 35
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


class Mounting:
    """ω_camera = R (scale · ω_imu − bias) at t_camera = t_imu − offset. Parameters beat files."""

    def __init__(self, config: Config, calibration: Calibration | None, health: Health) -> None:
        self._settings, self._health = config.imu, health
        self.rotation: np.ndarray | None = None
        self._rows: list[list[float]] | None = None  # the same, as plain floats for speed
        offset = config.imu.time_offset
        if calibration and not offset and 'imu.time_offset' not in config.given:
            offset = calibration.time_offset or 0.0
        self.offset_ns = round(offset * 1e9)
        self.source = 'unknown'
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
        if max(abs(x), abs(y), abs(z)) > FASTEST_GYRO:
            self._health.report(
                'imu.units',
                f'The gyro reads {math.hypot(x, y, z):.0f} rad/s, beyond what most can measure. '
                'If it gives deg/s, set imu.gyro_scale to 0.0174533.',
                error=True,
            )
        (a, b, c), (d, e, f), (g, h, i) = self._rows
        turned = a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z
        return stamp_ns and stamp_ns - self.offset_ns, turned

    def report_absence(self) -> None:
        """Say that the output is running without the gyro."""
        if self._settings.enabled and not self.is_known and 'imu.rotation' in self._health.problems:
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
