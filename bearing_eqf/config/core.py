"""Parameters of the sensors, the flow and the observer."""

from dataclasses import dataclass

from bearing_eqf.config.schema import parameter


@dataclass(frozen=True)
class CameraSettings:
    calibration_file: str = parameter(
        '', 'A ROS, Kalibr, OpenVINS, EuRoC or OpenCV calibration, used instead of camera_info.'
    )
    name: str = parameter(
        '', 'The camera to use from a file with several, such as cam1. If empty, cam0 is used.'
    )
    rectified: bool = parameter(
        False,
        'Set this if the images are rectified. The matrix P is then used in place of K and D.',
    )
    field_of_view: float = parameter(
        0.0,
        'The horizontal field of view of an uncalibrated camera, in degrees. It gives approximate '
        'bearings. If 0, 70 is assumed until the gyro has measured it.',
        limits=(0, 170),
    )
    readout_time: float = parameter(
        0.0,
        "The time from the first row's exposure to the last row's, in seconds. The stamp is that "
        'of the middle row. 0 means a global shutter. If unset, it is estimated.',
        limits=(0, 0.2),
    )


@dataclass(frozen=True)
class ImuSettings:
    enabled: bool = parameter(True, 'Use the gyro. If false, bearings come at frame rate.')
    estimate: str = parameter(
        'missing',
        'Which of the rotation, time offset, scale, bias and readout time are estimated from the '
        'images while running. Those that are not estimated are checked.',
        choices=('missing', 'all', 'none'),
    )
    rotation_to_camera: tuple[float, ...] = parameter(
        (),
        'The quaternion x, y, z, w of R, where ω_camera = R ω_imu. If unset, it comes from the '
        'calibration file or from /tf_static, in that order, or else it is estimated.',
        length=4,
    )
    time_offset: float = parameter(
        0.0,
        'The clock offset in seconds, where t_imu = t_camera + offset. If unset, it comes from '
        'the calibration file, or else it is estimated.',
        limits=(-4e9, 4e9),
    )
    gyro_scale: float = parameter(
        1.0,
        'The factor that converts the rates to rad/s, such as 0.0174533 for deg/s. If it is left '
        'at 1 and that is far off, it is estimated.',
        limits=(1e-6, 1e3),
    )
    gyro_bias: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0),
        "The bias that is subtracted after scaling, in rad/s on the IMU's axes. If it is all "
        'zeros, it is estimated.',
        length=3,
        limits=(-10, 10),
    )
    message: str = parameter(
        'imu',
        "The message type of the topic imu: Imu, or PX4's SensorCombined. Replay takes the type "
        'from the bag.',
        choices=('imu', 'px4'),
    )


@dataclass(frozen=True)
class FlowSettings:
    enabled: bool = parameter(True, 'Measure optical flow. If false, v̄ comes from the detections.')
    window: int = parameter(
        13, 'The side of the Lucas–Kanade patch around a point feature, in pixels.', limits=(7, 31)
    )


@dataclass(frozen=True)
class ObserverSettings:
    mode: str = parameter(
        'riccati',
        "riccati selects the default multiple-model filter, and paper the paper's fixed-gain "
        'observer.',
        choices=('riccati', 'paper'),
    )
    gain: float = parameter(
        1.0,
        "The paper's gain k, in 1/s. It is used only in mode paper.",
        limits=(0, 1e6),
        live=True,
    )
    bearing_noise: float = parameter(
        0.0,
        'The standard deviation of a detection per tangent axis, in radians, for detections that '
        'have no sigma. If 0, it is estimated.',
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
        0.0,
        'The noise density of the gyro, with any vibration, in rad/s/√Hz. If 0, it is measured '
        'against the images.',
        limits=(0, 1),
        live=True,
    )
    max_delay: float = parameter(
        1.0,
        'Detections and flow are still applied when they are up to this many seconds late.',
        limits=(0.05, 10),
    )
    max_sigma: float = parameter(
        0.2,
        'A feature is lost when its standard deviation exceeds this, in radians.',
        limits=(1e-4, 1),
        live=True,
    )
    max_age: float = parameter(
        3.0,
        'A feature is lost after this many seconds without an accepted detection.',
        limits=(0.05, 60),
        live=True,
    )
    max_rate: float = parameter(
        0.0,
        'The highest output rate in Hz. A limit saves CPU time with a fast IMU. If 0, there is an '
        'output for every gyro sample.',
        limits=(0, 100_000),
        live=True,
    )
