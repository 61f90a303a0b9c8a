"""The fields of MAVLink's LANDING_TARGET, which ArduPilot and PX4 read differently.

Both take angle_x to the vehicle's right and angle_y to its rear, as a downward camera sees them.
ArduPilot takes the tangent of each, while PX4 uses the numbers as tangents. ArduPilot also takes a
position in the body's frame, which PX4 would refuse.
"""

import math
from typing import Any

import numpy as np

from bearing_eqf.health import InputError

BODY_FRD, VISION_FIDUCIAL = 12, 2  # of MAV_FRAME and LANDING_TARGET_TYPE
_LEAST_DOWN = 0.1  # of a unit bearing; nearer the horizon, the tangents grow without bound


def landing_target(
    stamp_ns: int, bearing: np.ndarray, distance: float, autopilot: str
) -> dict[str, Any]:
    """For a unit `bearing` as forward, right, down. A `distance` of 0 is unknown.

    An `autopilot` that is not known yet gets the form that both accept. Raises InputError.
    """
    forward, right, down = bearing.tolist()
    has_position = autopilot == 'ardupilot' and distance > 0
    if down < _LEAST_DOWN and not has_position:
        raise InputError(
            'The target is not below the vehicle, so the autopilot cannot land on it, and it is '
            'not sent. If it does lie below, correct mavlink.rotation_to_body.',
            'mavlink.direction',
        )
    if autopilot == 'px4':
        angle_x, angle_y = right / down, -forward / down
    else:
        angle_x, angle_y = math.atan2(right, down), math.atan2(-forward, down)
    x, y, z = (bearing * distance * has_position).tolist()
    return {
        'time_usec': stamp_ns // 1000,
        'target_num': 0,
        'frame': BODY_FRD,
        'angle_x': angle_x,
        'angle_y': angle_y,
        'distance': distance,
        'size_x': 0.0,
        'size_y': 0.0,
        'x': x,
        'y': y,
        'z': z,
        'q': (1.0, 0.0, 0.0, 0.0),
        'type': VISION_FIDUCIAL,
        'position_valid': int(has_position),
    }
