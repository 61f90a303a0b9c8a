"""Parameters of the sensors, the flow and the observer."""

from dataclasses import dataclass

from bearing_eqf.config.schema import parameter


@dataclass(frozen=True)
class CameraSettings:
    calibration_file: str = parameter(
        '', 'A ROS, Kalibr, OpenVINS, EuRoC or OpenCV calibration, used instead of camera_info.'
    )
    name: str = parameter('', 'Which camera of a file with several, such as cam1. Empty: cam0.')
    rectified: bool = parameter(False, 'The images are rectified: use P, not K and D.')
    field_of_view: float = parameter(
        0.0,
        'Horizontal field of view in degrees, for an uncalibrated camera. Approximate. 0: unset.',
        limits=(0, 170),
    )
    readout_time: float = parameter(
        0.0,
        "Seconds from the first row's exposure to the last's; the stamp is the middle row's. "
        '0: a global shutter. Unset: estimated.',
        limits=(0, 0.2),
    )


@dataclass(frozen=True)
class ImuSettings:
    enabled: bool = parameter(True, 'Use the gyro. If false, bearings come at frame rate.')
    estimate: str = parameter(
        'missing',
        'Which of the rotation, time offset, scale, bias and readout time are estimated from the '
        'images while running. The others are checked.',
        choices=('missing', 'all', 'none'),
    )
    rotation_to_camera: tuple[float, ...] = parameter(
        (),
        'Quaternion x, y, z, w with ω_camera = R ω_imu. '
        'Unset: from the calibration file, then from /tf_static, else estimated.',
        length=4,
    )
    time_offset: float = parameter(
        0.0,
        'Seconds, with t_imu = t_camera + offset. '
        'Unset: from the calibration file, else estimated.',
        limits=(-4e9, 4e9),
    )
    gyro_scale: float = parameter(
        1.0,
        'Factor that turns the rates into rad/s; 0.0174533 for deg/s. '
        '1: estimated if it is far off.',
        limits=(1e-6, 1e3),
    )
    gyro_bias: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0),
        "Subtracted after scaling, in rad/s on the IMU's axes. Zeros: estimated.",
        length=3,
        limits=(-10, 10),
    )
    message: str = parameter(
        'imu',
        "The type of the topic imu: Imu or PX4's SensorCombined. Replay takes it from the bag.",
        choices=('imu', 'px4'),
    )


@dataclass(frozen=True)
class FlowSettings:
    enabled: bool = parameter(True, 'Measure optical flow. If false, v̄ comes from the detections.')
    window: int = parameter(
        13, 'Side of the Lucas–Kanade patch of a point, in pixels.', limits=(7, 31)
    )


@dataclass(frozen=True)
class ObserverSettings:
    mode: str = parameter(
        'riccati', "The Riccati filters or the paper's observer.", choices=('riccati', 'paper')
    )
    gain: float = parameter(
        1.0, "The paper's k, in 1/s. Only for mode paper.", limits=(0, 1e6), live=True
    )
    bearing_noise: float = parameter(
        0.0,
        'Standard deviation of a detection per tangent axis, in radians, unless it has a sigma. '
        '0: learn it.',
        limits=(0, 1),
        live=True,
    )
    flow_noise: float = parameter(
        0.02,
        'Standard deviation of v̄ per tangent axis, in rad/s, for flow that has no sigma.',
        limits=(1e-6, 10),
        live=True,
    )
    gyro_noise: float = parameter(
        0.0005, 'Noise density of the gyro, in rad/s/√Hz.', limits=(0, 1), live=True
    )
    max_delay: float = parameter(
        1.0, 'Detections and flow up to this late are applied, in seconds.', limits=(0.05, 10)
    )
    max_sigma: float = parameter(
        0.2, 'A feature more uncertain than this is lost, in radians.', limits=(1e-4, 1), live=True
    )
    max_age: float = parameter(
        3.0,
        'A feature with no accepted detection for this long is lost, in seconds.',
        limits=(0.05, 60),
        live=True,
    )
    max_rate: float = parameter(
        0.0,
        'Most outputs per second, which saves CPU time with a fast IMU. 0: one for each sample.',
        limits=(0, 100_000),
        live=True,
    )
