"""A MAVLink connection that sends heartbeats and landing targets alone, and mends itself."""

import contextlib
import re
import time
from pathlib import Path
from typing import Any

from pymavlink import mavutil
from pymavlink.dialects.v20 import common

from bearing_eqf.config.target import MavlinkSettings
from bearing_eqf.health import Health, InputError

HEARTBEAT_PERIOD = 1.0  # seconds, and also between two attempts to open the link
SILENCE = 5.0  # seconds without the autopilot's heartbeat, after which the link is opened anew
_AUTOPILOTS = {common.MAV_AUTOPILOT_ARDUPILOTMEGA: 'ardupilot', common.MAV_AUTOPILOT_PX4: 'px4'}
_NETWORK = re.compile(r'(udp|udpin|udpout|tcp|tcpin):[^:\s]+:(\d{1,5})')
_SERIAL = re.compile(r'(/[^,]+|COM\d+)(,\d+)?')
_MOST_READS = 200  # per turn, so that a flood of telemetry cannot hold up the sending


class Link:
    """Call `serve` often. Nothing here raises for a link that is down."""

    def __init__(self, settings: MavlinkSettings, health: Health) -> None:
        _check(settings.url)
        self._settings, self._health = settings, health
        self._connection: Any = None
        self._beat = -HEARTBEAT_PERIOD
        self._heard: float | None = None
        self._announced = ''

    @property
    def autopilot(self) -> str:
        """'ardupilot', 'px4', or '' while that is not known."""
        return self._announced if self._settings.autopilot == 'auto' else self._settings.autopilot

    @property
    def is_heard(self) -> bool:
        return self._heard is not None

    def serve(self) -> None:
        """Open the link if it is down, read what has come, and send a heartbeat if one is due."""
        now = time.monotonic()
        is_due = now - self._beat >= HEARTBEAT_PERIOD
        if is_due:
            self._beat = now
        try:
            if is_due and not self._connection:
                self._open()
            if self._connection:
                self._read(now)
        except (OSError, ValueError, TypeError) as error:  # pyserial raises the last when unplugged
            self._fail(error)
        if self._heard is not None and now - self._heard > SILENCE:
            self._fail(f'no heartbeat for {SILENCE:g} s')
        if is_due:
            kind = common.MAV_TYPE_ONBOARD_CONTROLLER, common.MAV_AUTOPILOT_INVALID
            self._send(common.MAVLink_heartbeat_message(*kind, 0, 0, common.MAV_STATE_ACTIVE, 3))

    def send_target(self, fields: dict[str, Any]) -> None:
        if self._send(common.MAVLink_landing_target_message(**fields)):
            self._health.counts['landing target'] += 1

    def close(self) -> None:
        connection, self._connection, self._heard = self._connection, None, None
        if connection:
            with contextlib.suppress(OSError):
                connection.close()

    def _open(self) -> None:
        self._connection = mavutil.mavlink_connection(self._settings.url, retries=0)
        if hasattr(self._connection.port, 'write_timeout'):
            self._connection.port.write_timeout = 0.2  # a serial port that nobody drains
        # Its own codec would start in MAVLink 1, which lacks the position.
        self._codec = common.MAVLink(
            None, self._settings.system_id, common.MAV_COMP_ID_ONBOARD_COMPUTER
        )
        self._codec.robust_parsing = True

    def _read(self, now: float) -> None:
        for _ in range(_MOST_READS):
            data = self._connection.recv(4096)
            if not data:
                return
            for message in self._codec.parse_buffer(data) or ():
                is_heartbeat = message.get_type() == 'HEARTBEAT'
                is_ours = message.get_srcSystem() == self._settings.system_id
                if is_heartbeat and is_ours and message.autopilot != common.MAV_AUTOPILOT_INVALID:
                    self._heard, self._announced = now, _AUTOPILOTS.get(message.autopilot, '')
                    self._health.counts['heartbeat'] += 1

    def _send(self, message: Any) -> bool:
        if not self._connection:
            return False
        data = message.pack(self._codec)
        self._codec.seq = (self._codec.seq + 1) % 256
        if self._connection.write(data) == -1:
            self._fail('it cannot be written to')
        return bool(self._connection)

    def _fail(self, cause: object) -> None:
        self.close()
        self._health.report(
            'mavlink.link',
            f'The link {self._settings.url} is down ({cause}), and is tried again each second. '
            'Check the cable, the port, its permissions and mavlink.url.',
            error=True,
        )


def _check(url: str) -> None:
    """pymavlink would also read a log, or run a program, of that name."""
    network, serial = _NETWORK.fullmatch(url), _SERIAL.fullmatch(url)
    if network and int(network[2]) < 2**16:
        return
    if not serial or Path(serial[1]).is_file() or ':' in url:
        raise InputError(
            f'mavlink.url is "{url}". Give the link to the autopilot: a serial port with its '
            'baud rate, such as /dev/ttyAMA0,921600, or udpin:HOST:PORT, udpout:HOST:PORT or '
            'tcp:HOST:PORT.',
            'parameter',
        )
