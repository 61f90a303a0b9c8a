"""Parameters under `ibvs`."""

import math
from dataclasses import dataclass

from bearing_eqf.config.schema import parameter, require_quaternion
from bearing_eqf.health import InputError


@dataclass(frozen=True)
class IbvsSettings:
    enabled: bool = parameter(
        False, 'Whether it servos. The service enable sets this too.', live=True
    )
    mode: str = parameter(
        'pointing',
        'Turn towards one bearing, or move to the goal view with three or more features.',
        choices=('pointing', 'pose'),
    )
    goal: tuple[float, ...] = parameter(
        (),
        'The goal view as id, x, y, z for each feature. Empty: pointing uses the optical axis.',
        live=True,
    )
    gain: float = parameter(
        2.0, 'Rate at which the error decays, in 1/s.', limits=(0, 100), live=True
    )
    feed_forward: float = parameter(
        1.0, 'Share of v̄ that is fed forward. Only for mode pointing.', limits=(0, 1), live=True
    )
    axes: str = parameter(
        'xyz',
        "Axes of the output frame to turn about: z for a drone's yaw, yz for a pan-tilt head.",
        choices=('xyz', 'xy', 'xz', 'yz', 'x', 'y', 'z'),
    )
    range: float = parameter(
        2.0,
        'Distance to the features in metres, unless it is measured. Only for mode pose.',
        limits=(0.01, 1000),
        live=True,
    )
    damping: float = parameter(
        0.01,
        'Damping of the inverse: more is calmer, but slower to orbit. Only for mode pose.',
        limits=(1e-4, 10),
        live=True,
    )
    max_linear_speed: float = parameter(
        0.5, "Limit on the command's length, in m/s.", limits=(0.001, 100), live=True
    )
    max_angular_speed: float = parameter(
        1.5, "Limit on the command's length, in rad/s.", limits=(0.001, 100), live=True
    )
    timeout: float = parameter(
        0.15,
        'Stop if the newest estimate is stamped this far from now, in seconds.',
        limits=(0.001, 10),
        live=True,
    )
    max_age: float = parameter(
        2.0,
        'Leave out a feature with no detection for this long, in seconds.',
        limits=(0.01, 60),
        live=True,
    )
    max_sigma: float = parameter(
        0.05,
        'Leave out a feature more uncertain than this, in radians; but see the pointing law.',
        limits=(1e-4, 1),
        live=True,
    )
    stamped: bool = parameter(True, 'Publish TwistStamped. If false, Twist.')
    frame_id: str = parameter('', "The output frame. Empty: the camera's optical frame.")
    rotation_from_camera: tuple[float, ...] = parameter(
        (),
        'Quaternion x, y, z, w with ω_output = R ω_camera. Unset: from /tf_static.',
        length=4,
    )
    camera_position: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0),
        'Where the camera is in the output frame, in metres. It goes with rotation_from_camera.',
        length=3,
        limits=(-100, 100),
    )

    def __post_init__(self) -> None:
        require_quaternion('ibvs.rotation_from_camera', self.rotation_from_camera)
        ids = self.goal[::4]
        lengths = (math.hypot(*self.goal[4 * k + 1 : 4 * k + 4]) for k in range(len(ids)))
        if (
            len(self.goal) % 4
            or len(set(ids)) < len(ids)
            or not all(0 <= number < 2**32 and number % 1 == 0 for number in ids)
            or not all(1e-6 < length < 1e6 for length in lengths)
        ):
            raise InputError(
                f'Parameter ibvs.goal is {list(self.goal)}. Give id, x, y, z for each feature, '
                'with whole ids that differ and directions that are not zero.',
                'parameter',
            )
