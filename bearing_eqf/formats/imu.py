"""The gyro's part of sensor_msgs/Imu."""

import math
from typing import Any

from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import InputError

Rate = tuple[float, float, float]


def read_imu(message: Any) -> tuple[int, Rate]:
    """The stamp and the angular velocity, on the IMU's own clock and axes."""
    rate = message.angular_velocity
    checked = checked_rate((rate.x, rate.y, rate.z), message.angular_velocity_covariance[0])
    return stamp_ns(message), checked


def checked_rate(rate: Rate, first_covariance: float) -> Rate:
    """Refuse rates that are not numbers, or that the message marks as absent."""
    if first_covariance == -1:
        raise InputError(
            'The IMU marks its angular velocity as absent (covariance[0] is -1). Use the topic '
            'with the raw gyro, often imu/data_raw, or set imu.enabled to false.',
            'imu.missing',
        )
    if not math.isfinite(sum(rate)):
        raise InputError(
            "The IMU's angular velocity is NaN or infinite; those samples are dropped. "
            'Check its driver and its connection.',
            'imu.rate',
        )
    return rate
