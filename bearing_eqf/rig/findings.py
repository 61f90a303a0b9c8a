"""What the images have told about the rig, in the form in which the nodes share it."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bearing_eqf.config import PARAMETERS
from bearing_eqf.config.schema import require_quaternion
from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError
from bearing_eqf.rig.solver.visual_rotation import MOTION

# The parameter for each part of a rig that can be set.
NAMES = {
    'rotation': 'imu.rotation_to_camera',
    'offset': 'imu.time_offset',
    'scale': 'imu.gyro_scale',
    'bias': 'imu.gyro_bias',
    'readout': 'camera.readout_time',
}


@dataclass(frozen=True)
class Findings:
    """Values are by part, and as their parameters take them."""

    values: dict[str, Any] = field(default_factory=dict)  # the best measurement of each part
    bounds: dict[str, float] = field(default_factory=dict)  # 95 %, in the units of `Sizes`
    changed: tuple[str, ...] = ()  # the parts that are clearly not as configured
    warnings: dict[str, str] = field(default_factory=dict)  # by kind
    objections: dict[str, str] = field(default_factory=dict)  # the same; they stop the gyro's use
    advice: str = MOTION  # what motion would tell more
    axis: tuple[float, ...] = ()  # if given, the rotation holds only for this axis of the IMU
    square: tuple[float, ...] = ()  # a square rotation that serves until one is measured
    field_of_view: float = 0.0  # degrees, if the camera is uncalibrated and this is measured
    focal_bound: float = 0.0  # 95 %, as a share of the focal length

    @property
    def notices(self) -> dict[str, str]:
        """The warnings and the objections together."""
        return self.warnings | self.objections

    def to_json(self, version: int) -> str:
        """Of two messages, the one with the higher version holds."""
        return json.dumps({'version': version, **vars(self)})

    @classmethod
    def from_json(cls, text: str) -> tuple['Findings', int]:
        """The findings and their version. Raises InputError."""
        try:
            data = json.loads(text)
            values = {p: PARAMETERS[NAMES[p]].check(v) for p, v in data['values'].items()}
            for part, value in values.items():
                from_parameter(part, value)
            bounds = {part: float(data['bounds'][part]) for part in values}
            changed = tuple(part for part in values if part in data['changed'])
            warnings, objections = (
                {kind: str(text) for kind, text in data[name].items()}
                for name in ('warnings', 'objections')
            )
            axis, square = (tuple(map(float, data.get(name, ()))) for name in ('axis', 'square'))
            if axis and not (len(axis) == 3 and abs(math.hypot(*axis) - 1) < 1e-6):
                raise ValueError
            if square:
                from_parameter('rotation', square)
            degrees = PARAMETERS['camera.field_of_view'].check(data.get('field_of_view', 0))
            rest = str(data['advice']), axis, square, degrees, float(data.get('focal_bound', 0))
            findings = cls(values, bounds, changed, warnings, objections, *rest)
            return findings, int(data['version'])
        except (ValueError, TypeError, KeyError, AttributeError, ArithmeticError, RecursionError):
            raise InputError(
                'A message on rig is not one that these nodes send, and is ignored. Remap the '
                'topic if something else uses that name.',
                'rig.layout',
            ) from None


def to_parameter(part: str, value: Any) -> Any:
    """A part of a `Rig` as its parameter's value."""
    plain = (so3.to_quaternion_xyzw(value) if part == 'rotation' else np.asarray(value)).tolist()
    return tuple(plain) if isinstance(plain, list) else plain


def from_parameter(part: str, value: Any) -> Any:
    """The inverse of `to_parameter`. Raises InputError."""
    if part != 'rotation':
        return np.array(value) if part == 'bias' else value
    require_quaternion(NAMES[part], value, 0.05)
    return so3.from_quaternion_xyzw(value)
