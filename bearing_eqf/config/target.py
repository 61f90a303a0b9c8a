"""Parameters under `target` and `mavlink`."""

import math
from dataclasses import dataclass

from bearing_eqf.config.schema import parameter, require_quaternion
from bearing_eqf.health import InputError

_MAX_MARKER, _MAX_METRES = 100_000, 1000


@dataclass(frozen=True)
class TargetSettings:
    ids: tuple[int, ...] = parameter(
        (),
        'The feature ids of the primary target. If empty, it is the pad of target.markers, or '
        'else the first target that is seen.',
        limits=(0, 2**32 - 1),
        live=True,
    )
    markers: tuple[float, ...] = parameter(
        (),
        'The layout of a landing pad, as id, side, x, y for each upright marker on it. x and y '
        "give the marker's centre in metres, with x right and y up as printed. Write ids as "
        'floats, such as 7.0.',
    )
    width: float = parameter(
        0.0,
        'The width of a template picture or a single marker, in metres. Together with the height, '
        'it gives the pose. 0 means unknown.',
        limits=(0, _MAX_METRES),
        live=True,
    )
    height: float = parameter(
        0.0,
        "The target's height in metres. For a target that is detected as a box, the height alone "
        'gives the range. 0 means unknown.',
        limits=(0, _MAX_METRES),
        live=True,
    )
    max_sigma: float = parameter(
        0.05,
        'Nothing is published on bearing and target/… while the standard deviation exceeds this, '
        'in radians.',
        limits=(1e-4, 1),
        live=True,
    )
    frame_id: str = parameter(
        '',
        "The frame name under which the target's pose is published on /tf. If empty, it is not "
        'published there.',
    )
    marker: int = parameter(
        -1,
        'The number of the marker to follow. It overrides target.ids. -1 leaves it unset.',
        limits=(-1, 2**29),
        live=True,
    )

    def __post_init__(self) -> None:
        entries = [self.markers[at : at + 4] for at in range(0, len(self.markers), 4)]
        for count, entry in enumerate(entries):
            if fault := _fault(entry, [earlier[0] for earlier in entries[:count]]):
                raise InputError(
                    f'Entry {count + 1} of target.markers, {list(entry)}, {fault}. Give id, side, '
                    'x, y for each marker, in metres.',
                    'parameter',
                )

    @property
    def given_ids(self) -> tuple[int, ...]:
        """The features that `marker` or else `ids` names."""
        return tuple(range(4 * self.marker, 4 * self.marker + 4)) if self.marker >= 0 else self.ids


def _fault(entry: tuple[float, ...], earlier_ids: list[float]) -> str:
    if len(entry) < 4:
        return 'has fewer than four numbers'
    number, side, x, y = entry
    if not (0 <= number <= _MAX_MARKER and number % 1 == 0):
        return 'has an id that is no whole number from 0 up'
    if number in earlier_ids:
        return f'repeats the id {number:g}'
    if not side >= 1e-4:
        return 'has a side of zero or less'
    return f'is over {_MAX_METRES} m large' * (math.hypot(side, x, y) > _MAX_METRES)


@dataclass(frozen=True)
class MavlinkSettings:
    url: str = parameter(
        '',
        "pymavlink's name for the link to the autopilot, such as /dev/ttyAMA0,921600 or "
        'udpin:127.0.0.1:14551. It must be given.',
    )
    rate: float = parameter(25.0, 'LANDING_TARGET messages per second.', limits=(1, 200), live=True)
    autopilot: str = parameter(
        'auto',
        'The autopilot whose conventions the messages follow. auto takes it from the heartbeat.',
        choices=('auto', 'ardupilot', 'px4'),
    )
    rotation_to_body: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.707107, 0.707107),
        "Quaternion x, y, z, w from the optical frame to the vehicle's forward, right, down. "
        'By default the camera looks down, with the top of the image towards the nose.',
        length=4,
    )
    timeout: float = parameter(
        0.4,
        "Nothing is sent if the newest bearing's stamp is this many seconds from the present.",
        limits=(0.001, 10),
        live=True,
    )
    system_id: int = parameter(1, "The vehicle's MAVLink system id.", limits=(1, 255))
    gyro: bool = parameter(
        False, "Ask the autopilot for its gyro, and publish that on imu, on the node's clock."
    )

    def __post_init__(self) -> None:
        require_quaternion('mavlink.rotation_to_body', self.rotation_to_body)
