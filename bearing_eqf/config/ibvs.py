"""Parameters under `ibvs`."""

import math
from dataclasses import dataclass

from bearing_eqf.config.schema import parameter, require_quaternion
from bearing_eqf.health import InputError


@dataclass(frozen=True)
class IbvsSettings:
    enabled: bool = parameter(
        False, 'Whether the controller is active. The service enable sets this too.', live=True
    )
    mode: str = parameter(
        'pointing',
        'pointing turns towards one bearing. pose moves to the goal view, and needs three or more '
        'features.',
        choices=('pointing', 'pose'),
    )
    goal: tuple[float, ...] = parameter(
        (),
        'The goal view, as id, x, y, z for each feature. If empty, pointing aims the optical axis.',
        live=True,
    )
    gain: float = parameter(
        2.0, 'Rate at which the error decays, in 1/s.', limits=(0, 100), live=True
    )
    feed_forward: float = parameter(
        1.0,
        'The fraction of v̄ that is fed forward. It is used only in mode pointing.',
        limits=(0, 1),
        live=True,
    )
    axes: str = parameter(
        'xyz',
        "The axes of the output frame to turn about, such as z for a drone's yaw or yz for a "
        'pan-tilt head.',
        choices=('xyz', 'xy', 'xz', 'yz', 'x', 'y', 'z'),
    )
    range: float = parameter(
        2.0,
        'The distance to the features in metres, for when it is not measured. It is used only in '
        'mode pose.',
        limits=(0.01, 1000),
        live=True,
    )
    damping: float = parameter(
        0.01,
        "The damping of the interaction matrix's pseudo-inverse. More damping gives smoother "
        'commands, but orbits the target more slowly. It is used only in mode pose.',
        limits=(1e-4, 10),
        live=True,
    )
    max_linear_speed: float = parameter(
        0.5, 'The highest linear speed that is commanded, in m/s.', limits=(0.001, 100), live=True
    )
    max_angular_speed: float = parameter(
        1.5,
        'The highest angular speed that is commanded, in rad/s.',
        limits=(0.001, 100),
        live=True,
    )
    timeout: float = parameter(
        0.15,
        "The controller stops if the newest estimate's stamp is this many seconds from the "
        'present.',
        limits=(0.001, 10),
        live=True,
    )
    max_age: float = parameter(
        2.0,
        'A feature is left out after this many seconds without a detection.',
        limits=(0.01, 60),
        live=True,
    )
    max_sigma: float = parameter(
        0.05,
        'Leave out a feature more uncertain than this, in radians; but see the pointing law.',
        limits=(1e-4, 1),
        live=True,
    )
    stamped: bool = parameter(True, 'Publish TwistStamped if true, and Twist if false.')
    frame_id: str = parameter(
        '', "The frame of the commands. If empty, it is the camera's optical frame."
    )
    rotation_from_camera: tuple[float, ...] = parameter(
        (),
        'The quaternion x, y, z, w of R, where ω_output = R ω_camera. If unset, it comes from '
        '/tf_static.',
        length=4,
    )
    camera_position: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0),
        "The camera's position in the output frame, in metres. It is used together with "
        'rotation_from_camera.',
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
