"""The rig in force: what the user gave, and what the images have told about the rest."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config import Config
from bearing_eqf.formats.calibration import Calibration, read_calibration
from bearing_eqf.formats.imu import Rate
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health, InputError
from bearing_eqf.observer.timing.clock import MAX_STAMP_NS
from bearing_eqf.rig import formatting
from bearing_eqf.rig.findings import NAMES, Findings, from_parameter, to_parameter
from bearing_eqf.rig.notices import MISFIT
from bearing_eqf.rig.samples import RAISE_THE_RATE, Samples
from bearing_eqf.rig.solver.model import NARROW, Rig

FASTEST_GYRO = 40.0  # rad/s; common gyros saturate at 2000°/s, which is 35
_LAST_STAMP_NS = 2**31 * 10**9  # the seconds of a ROS stamp are an int32
ROTATION_REMEDY = (
    'Set imu.rotation_to_camera (`bearing-eqf calibrate` measures it), give a '
    'camera.calibration_file that has it, publish it on /tf_static, or set imu.enabled to false.'
)
_ESTIMATED = 'the estimate'
_SQUARE = 'a square mount that fits the first motion'
_VEHICLE = "mavlink.rotation_to_body, for a gyro on the vehicle's axes"
# The problems that a new estimate may end.
_RESOLVED = 'imu.unmounted', 'imu.late', 'imu.misfit', 'imu.vibration', 'measured.rejected'


def calibration_of(config: Config, camera: Camera | None = None) -> Calibration | None:
    """What `camera.calibration_file` says, with `camera` in place of its intrinsics if given."""
    settings = config.camera
    if not settings.calibration_file:
        return Calibration(camera) if camera else None
    found = read_calibration(settings.calibration_file, settings.name, settings.rectified)
    return dataclasses.replace(found, camera=camera, has_size=True) if camera else found


def given_parts(config: Config, calibration: Calibration | None) -> dict[str, tuple[Any, str]]:
    """The value and source of each part that the user gave. Parameters beat the file.

    A scale of 1 and a bias of 0 count as not given, since every full parameter file has them.
    """
    parts: dict[str, tuple[Any, str]] = {}
    if calibration and calibration.rotation_to_camera is not None:
        parts['rotation'] = calibration.rotation_to_camera, 'the calibration file'
    if calibration and calibration.time_offset is not None:
        parts['offset'] = calibration.time_offset, 'the calibration file'
    for part, name in NAMES.items():
        value = config.value(name)
        if value != Config().value(name) or (
            part in ('offset', 'readout') and name in config.given
        ):
            parts[part] = from_parameter(part, value), name
    return parts


def vehicle_rotation(config: Config) -> np.ndarray | None:
    """Return the rotation that a flight controller's gyro would have, if there is an autopilot."""
    if not config.mavlink.url:
        return None
    to_body = so3.from_quaternion_xyzw(config.mavlink.rotation_to_body)
    # ROS has x forward, y left and z up. PX4's own message has y right and z down, as the body has.
    return to_body.T if config.imu.message == 'px4' else to_body.T @ np.diag([1.0, -1.0, -1.0])


class Mounting:
    """Takes the gyro's samples to the camera's axes and clock."""

    def __init__(self, config: Config, calibration: Calibration | None, health: Health) -> None:
        self._settings, self._health = config.imu, health
        self.estimates = (
            config.imu.enabled and config.flow.enabled and config.imu.estimate != 'none'
        )
        self.samples = Samples(config.observer.max_delay + 1)
        self.findings = Findings()
        self._given = given_parts(config, calibration)
        self._is_guess = False  # whether the given rotation is only that
        self._vehicle = vehicle_rotation(config) if self.estimates else None
        self._speed = FASTEST_GYRO  # of the sample before, about its fastest axis
        self._update_rig()

    def set_rotation(self, rotation: np.ndarray, source: str, is_guess: bool = False) -> None:
        """Give the rotation late, as /tf_static does."""
        self._given['rotation'], self._is_guess = (rotation, source), is_guess
        self._update_rig()

    def adopt(self, findings: Findings) -> None:
        """Put the findings in force where they may be, and say what that changes much."""
        had_lens = self.findings.field_of_view
        old, had_rotation, self.findings = self.rig, 'rotation' in self.findings.values, findings
        self._update_rig()
        changes = zip(NAMES, self.rig.distances(old), NARROW, strict=False)
        updates = [
            f'{NAMES[part]} as {self._measurement(part)}'
            for part, change, slight in changes
            if part in findings.changed and part != 'bias'
            if change > slight
            or (part == 'rotation' and not (had_rotation or self.has_given_rotation))
        ]
        if findings.field_of_view and not had_lens:
            updates.append(f'camera.field_of_view as {findings.field_of_view:.1f}')
            self._health.problems.pop('camera.guessed', None)
        if updates:
            self._health.report(
                'rig.estimated',
                f'Measured, and used from now on: {"; ".join(updates)}. To start with that next '
                "time, use estimated_rig.yaml, which replay and observer_node's service save_rig "
                'write.',
            )
            for kind in _RESOLVED:
                self._health.problems.pop(kind, None)

    def _measurement(self, part: str) -> str:
        findings = self.findings
        text = formatting.measurement_text(part, findings.values[part], findings.bounds[part])
        if part == 'rotation' and findings.axis:
            text += f", only for turns about the IMU's axis {np.round(findings.axis, 2).tolist()}"
        return text

    def is_open(self, part: str) -> bool:
        """Whether an estimate may replace this part."""
        is_given = part in self._given and not (part == 'rotation' and self._is_guess)
        return self.estimates and (self._settings.estimate == 'all' or not is_given)

    @property
    def has_given_rotation(self) -> bool:
        return 'rotation' in self._given

    @property
    def has_starting_rotation(self) -> bool:
        """Whether a rotation was given or guessed."""
        return 'rotation' in self._starting_values()

    @property
    def best_estimate(self) -> Rig | None:
        """With all findings, whether or not they are in force. None without a rotation."""
        found = self._found(self.findings.changed)
        if 'rotation' not in found and not self.is_known:
            return None
        return dataclasses.replace(self.configured, **found)

    def _found(self, parts: Sequence[str]) -> dict[str, Any]:
        found = {part: from_parameter(part, self.findings.values[part]) for part in parts}
        if 'rotation' in found and self.findings.axis:
            found['axis'] = np.array(self.findings.axis)
        return found

    def _starting_values(self) -> dict[str, tuple[Any, str]]:
        """Return the given parts and their sources, with the best guess for the rotation."""
        parts = dict(self._given)
        if self.findings.square and self.is_open('rotation'):
            parts['rotation'] = from_parameter('rotation', self.findings.square), _SQUARE
        elif self._vehicle is not None:
            parts.setdefault('rotation', (self._vehicle, _VEHICLE))
        return parts

    def _update_rig(self) -> None:
        found = self._found([part for part in self.findings.changed if self.is_open(part)])
        start = self._starting_values()
        self.configured = Rig(**{part: value for part, (value, _) in start.items()})
        self.rig = rig = dataclasses.replace(self.configured, **found)
        self.sources = {part: source for part, (_, source) in start.items()}
        self.sources |= dict.fromkeys(found, _ESTIMATED)
        self.is_known = 'rotation' in self.sources
        self.is_usable = self.is_known and not self.findings.objections
        self.offset_ns = round(rig.offset * 1e9)
        self.weight = 0.0 if MISFIT in self.findings.warnings else 1.0  # at 0, it is only a clock
        matrix = self.weight * rig.rotation @ rig.projection
        self._plain = matrix.tolist(), rig.scale, rig.bias.tolist()  # for speed

    def take(self, stamp_ns: int, rate: Sequence[float] | np.ndarray) -> tuple[int, Rate] | None:
        """The sample on the camera's clock and axes, or None if the gyro is not to be used.

        A missing stamp stays zero.
        """
        ((a, b, c), (d, e, f), (g, h, i)), scale, (bx, by, bz) = self._plain
        u, v, w = rate
        x, y, z = u * scale - bx, v * scale - by, w * scale - bz
        before, self._speed = self._speed, max(abs(x), abs(y), abs(z))
        if FASTEST_GYRO < self._speed < math.inf:
            self._check_speed(math.hypot(x, y, z), is_sudden=before < FASTEST_GYRO / 4)
        if 0 < stamp_ns < MAX_STAMP_NS and abs(u) + abs(v) + abs(w) < 1e6:
            self.samples.add(int(stamp_ns), (u, v, w))
        if not self.is_usable or self.samples.slow_rate:
            return None
        if stamp_ns > 0 and self.offset_ns:
            stamp_ns -= self.offset_ns
            if not 0 < stamp_ns < _LAST_STAMP_NS:
                raise InputError(
                    f'A time offset of {self.offset_ns * 1e-9:g} s puts a gyro sample outside the '
                    'years 1970 to 2038. Correct imu.time_offset, which is t_imu − t_camera.',
                    'imu.offset',
                )
        return stamp_ns, (a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z)

    def recent(self) -> tuple[np.ndarray, np.ndarray]:
        """The stamps and rates of the last second, on the camera's clock and axes."""
        stamps, raw = self.samples.since(self.samples.newest_ns - 10**9)
        return stamps - self.offset_ns, self.rig.rates(raw)

    def _check_speed(self, speed: float, is_sudden: bool) -> None:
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

    def report(self, is_in_use: bool) -> None:
        """Say what is amiss with the rig, and why the output is running without the gyro."""
        report, findings = self._health.report, self.findings
        if rate := self.samples.slow_rate:
            report(
                'imu.slow',
                f'The gyro comes at only {rate:.2g} Hz, so it is not used, and bearings come at '
                f'frame rate. {RAISE_THE_RATE}',
            )
            return
        for kind, message in findings.notices.items():
            report(kind, message, error=kind == 'imu.disagrees' and kind in findings.objections)
        if is_in_use or findings.objections:
            return
        if self.is_known or not self.samples.newest_ns:
            cause = (
                'No usable gyro samples are arriving on imu (check its name and its driver)'
                if self._settings.enabled
                else 'The gyro is off (no imu topic, or imu.enabled is false)'
            )
            report(
                'imu.absent',
                f'{cause}, so bearings come at frame rate from flow and detections alone, as late '
                'as the images.',
            )
        elif self.estimates:
            report(
                'imu.unmounted',
                'The rotation from the IMU to the camera is not known yet, so bearings come at '
                f'frame rate, without the gyro. {findings.advice} Or give '
                'imu.rotation_to_camera.',
            )

    def facts(self) -> dict[str, str]:
        """Each part by its parameter's name: its value and source, and what was measured."""
        facts, findings = {}, self.findings
        for part, name in NAMES.items():
            value = formatting.number_text(part, to_parameter(part, getattr(self.rig, part)))
            facts[name] = f'{value}, from {self.sources.get(part, "the default")}'
            if part == 'rotation' and not self.is_known:
                facts[name] = 'not known'
            if part in findings.values:
                facts[name] += f'; measured {self._measurement(part)}'
        if findings.field_of_view:
            facts['camera.field_of_view'] = (
                f'{findings.field_of_view:.2f}, measured, with the focal length to '
                f'+/- {100 * findings.focal_bound:.1f} %'
            )
        return facts | {'motion that would help': findings.advice or 'none'}

    def parameter_file(self) -> str:
        """The rig as it is believed to be, for the next start. Raises InputError."""
        rig, findings = self.best_estimate, self.findings
        if rig is None or not findings.values:
            raise InputError(f'Nothing has been measured yet. {findings.advice}', 'rig.unknown')
        values = {part: to_parameter(part, getattr(rig, part)) for part in NAMES}
        notes = ['As measured while running. Pass this file as params_file, or with --params.']
        if findings.axis or not ('rotation' in findings.values or self.has_given_rotation):
            del values['rotation']
            notes.append(
                'The motion did not show the whole rotation, so it is measured at each start.'
            )
        more = ['estimate: all  # these are starting values, and the bias changes at each power-up']
        return formatting.parameter_file(
            values, findings.bounds, notes, more, findings.field_of_view
        )
