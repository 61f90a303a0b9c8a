"""How the autopilot is set up for precision landing, and what of that defeats our targets.

Parameters are only ever read. They are read again and again, since a user mends them while we run.
"""

import math
import struct
from collections import Counter
from collections.abc import Iterator
from typing import Any

from pymavlink.dialects.v20 import common

from bearing_eqf.autopilot.link import Link

SHORTEST_LAG, LONGEST_LAG = 0.02, 0.25  # seconds; ArduPilot holds PLND_LAG to these
_NAMES = {
    'ardupilot': (
        *('PLND_LAG', 'INS_GYRO_FILTER', 'PLND_ENABLED', 'PLND_TYPE'),
        *('PLND_YAW_ALIGN', 'PLND_ORIENT'),
    ),
    # Every PX4 has the last one, so an answer shows that we are heard.
    'px4': ('LTEST_SENS_ROT', 'MAV_SYS_ID'),
}
_STATUS = {'ardupilot': common.MAVLINK_MSG_ID_SYS_STATUS, 'px4': common.MAVLINK_MSG_ID_ALTITUDE}
_UNROTATED = {'PLND_YAW_ALIGN': 0, 'PLND_ORIENT': 25, 'LTEST_SENS_ROT': 2}
_PERIOD, _FIRST_PERIOD = 0.4, 0.05  # seconds between requests, and in the first round of them
_PATIENCE = 3  # requests without an answer, after which a parameter counts as missing
_MAVLINK_TYPE = 1  # of PLND_TYPE
_DEFAULT_GYRO_FILTER = 20.0  # Hz


class Configuration:
    """What is known stays in force while the link is down, since we may still be heard."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.values: dict[str, float] = {}
        self.lag: float | None = None  # seconds; the PLND_LAG that the autopilot booted with
        self.has_height: bool | None = None  # whether it measures its height above the ground
        self.reset()

    def reset(self) -> None:
        """Read everything anew, as after a reboot."""
        self._asked, self._turn = -math.inf, 0
        self._unanswered: Counter[str] = Counter()
        self._has_boot_lag = False
        self._idle_reports = 0  # in a row, which say that precision landing has not started

    @property
    def gyro_delay(self) -> float:
        """Seconds by which ArduPilot's second-order Butterworth filter delays slow rotation."""
        cutoff = self.values.get('INS_GYRO_FILTER', _DEFAULT_GYRO_FILTER)
        is_filtered = self._link.autopilot == 'ardupilot' and cutoff >= 1
        return math.sqrt(2) / (2 * math.pi * cutoff) if is_filtered else 0.0

    @property
    def rotations(self) -> list[str]:
        """The parameters with which the autopilot turns our targets."""
        values = self.values
        return [name for name, usual in _UNROTATED.items() if values.get(name, usual) != usual]

    def request(self, monotonic: float) -> None:
        """Ask for the next parameter, or for the sensors' status, if that is due."""
        names = _NAMES.get(self._link.autopilot)
        if not names:
            return
        if monotonic - self._asked < (_PERIOD if self._turn > len(names) else _FIRST_PERIOD):
            return
        index = self._turn % (len(names) + 1)
        self._asked, self._turn = monotonic, self._turn + 1
        if index == len(names):
            self._link.request_message(_STATUS[self._link.autopilot])
        else:
            self._unanswered[names[index]] += 1
            self._link.request_parameter(names[index])

    def add(self, message: Any) -> None:
        """Take a PARAM_VALUE, a SYS_STATUS or an ALTITUDE."""
        kind, autopilot = message.get_type(), self._link.autopilot
        if kind == 'PARAM_VALUE' and message.param_id in _NAMES.get(autopilot, ()):
            self._add_parameter(message)
        elif kind == 'SYS_STATUS' and autopilot == 'ardupilot':
            healthy = message.onboard_control_sensors_health
            self.has_height = bool(healthy & common.MAV_SYS_STATUS_SENSOR_LASER_POSITION)
            is_running = healthy & common.MAV_SYS_STATUS_SENSOR_VISION_POSITION
            is_idle = self.values.get('PLND_ENABLED') and not is_running
            self._idle_reports = self._idle_reports + 1 if is_idle else 0
        elif kind == 'ALTITUDE' and autopilot == 'px4':
            self.has_height = message.bottom_clearance >= 0  # which NaN is not

    def find_faults(self, is_rotated: bool) -> Iterator[tuple[str, str, bool]]:
        """The kind and text of each fault, and whether it defeats the landing.

        `is_rotated` says that mavlink.rotation_to_body is not its default.
        """
        values, names = self.values, _NAMES.get(self._link.autopilot, ())
        missing = [name for name in names if self._unanswered[name] > _PATIENCE]
        if missing and len(missing) == len(names):
            yield (
                'mavlink.unanswered',
                'The autopilot is heard but answers no request, so it may not hear our targets '
                'either. Check the wire to its RX pin, and that the link needs no signing.',
                False,
            )
        elif cause := self._find_why_off(missing):
            yield 'mavlink.off', f'The autopilot ignores our targets, since {cause}', True
        if is_rotated and (turned := self.rotations):
            yield (
                'mavlink.rotation',
                f'The target is turned twice: by mavlink.rotation_to_body, and by {turned[0]} '
                f'{values[turned[0]]:g} in the autopilot. Set {turned[0]} to '
                f'{_UNROTATED[turned[0]]}.',
                True,
            )
        if self.lag and abs(_limit_lag(values['PLND_LAG']) - self.lag) > 1e-4:
            yield (
                'mavlink.reboot',
                f'PLND_LAG is now {values["PLND_LAG"]:.3g}, but the autopilot works with '
                f'{self.lag:.3g} until it is rebooted, and so do we. Reboot it before you fly.',
                False,
            )

    def _find_why_off(self, missing: list[str]) -> str:
        values = self.values
        is_answering = 0 in (self._unanswered[name] for name in values)
        if is_answering and {'PLND_ENABLED', 'LTEST_SENS_ROT'} & (set(missing) - set(values)):
            return 'its firmware was built without precision landing. Flash one that has it.'
        if values.get('PLND_ENABLED') == 0:
            return 'PLND_ENABLED is 0. Set PLND_ENABLED and PLND_TYPE to 1, and reboot it.'
        if values.get('PLND_TYPE', _MAVLINK_TYPE) != _MAVLINK_TYPE:
            return f'PLND_TYPE is {values["PLND_TYPE"]:g}. Set it to 1 (MAVLink), and reboot it.'
        if self._idle_reports >= _PATIENCE:  # fewer are seen while it boots
            return 'it has not started precision landing. Reboot it, so that PLND_TYPE takes hold.'
        return ''

    def _add_parameter(self, message: Any) -> None:
        name, value = message.param_id, message.param_value
        if self._link.autopilot == 'px4' and message.param_type == common.MAV_PARAM_TYPE_INT32:
            (value,) = struct.unpack('<i', struct.pack('<f', value))  # PX4 sends an integer's bytes
        if not math.isfinite(value):
            return
        self.values[name], self._unanswered[name] = value, 0
        if name == 'PLND_LAG' and not self._has_boot_lag:
            self.lag, self._has_boot_lag = _limit_lag(value), True


def _limit_lag(lag: float) -> float:
    return min(max(lag, SHORTEST_LAG), LONGEST_LAG)
