"""A MAVLink connection to one vehicle's autopilot, which mends itself."""

import contextlib
import math
import re
import select
import socket
import time
from collections.abc import Iterator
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
_DEFAULT_BAUD = 115200  # pymavlink's
_BITS_PER_BYTE = 10  # with the start and the stop bit


class Link:
    """Call `maintain` and `receive` in turn. Nothing here raises for a link that is down."""

    def __init__(self, settings: MavlinkSettings, health: Health) -> None:
        _check(settings.url)
        self._settings, self._health = settings, health
        self._connection: Any = None
        self._beat = -HEARTBEAT_PERIOD
        self._heard: float | None = None
        self._announced = ''
        self._component = 0  # the autopilot's id, once it is heard
        self._waker, self._woken = socket.socketpair()
        self._waker.setblocking(False)

    @property
    def autopilot(self) -> str:
        """'ardupilot', 'px4', or '' while that is not known."""
        return self._announced if self._settings.autopilot == 'auto' else self._settings.autopilot

    @property
    def is_heard(self) -> bool:
        return self._heard is not None

    @property
    def capacity(self) -> float:
        """Bytes per second in each direction. That of a network or of USB counts as infinite."""
        serial = _SERIAL.fullmatch(self._settings.url)
        if not serial or Path(serial[1]).resolve().name.startswith('ttyACM'):
            return math.inf
        return (int(serial[2][1:]) if serial[2] else _DEFAULT_BAUD) / _BITS_PER_BYTE

    def maintain(self) -> None:
        """Open the link if it is down, and send a heartbeat if one is due."""
        now = time.monotonic()
        if self._heard is not None and now - self._heard > SILENCE:
            self._fail(f'no heartbeat for {SILENCE:g} s')
        if now - self._beat < HEARTBEAT_PERIOD:
            return
        self._beat = now
        if not self._connection:
            with self._guarded():
                self._open()
        kind = common.MAV_TYPE_ONBOARD_CONTROLLER, common.MAV_AUTOPILOT_INVALID
        self.send(common.MAVLink_heartbeat_message(*kind, 0, 0, common.MAV_STATE_ACTIVE, 3))

    def receive(self, timeout: float) -> list[Any]:
        """Wait up to `timeout` seconds for bytes or for `wake`. Return the autopilot's messages."""
        messages: list[Any] = []
        with self._guarded():
            port = self._connection.fd if self._connection else None
            waited = [self._woken] if port is None else [self._woken, port]
            ready = select.select(waited, [], [], timeout)[0]
            if self._woken in ready:
                self._woken.recv(4096)
            for count in range(_MOST_READS if self._connection else 0):
                if port is not None and not select.select([port], [], [], 0)[0]:
                    break
                data = self._connection.recv(4096)
                if data == b'' and port is not None and not count:
                    raise ConnectionError('the other end has closed it')
                if not data:
                    break
                messages += filter(self._accept, self._codec.parse_buffer(data) or ())
        return messages

    def wake(self) -> None:
        """End the wait in `receive`. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._waker.send(b'.')

    def send(self, message: Any) -> bool:
        """Return whether the message was written."""
        if not self._connection:
            return False
        data = message.pack(self._codec)
        self._codec.seq = (self._codec.seq + 1) % 256
        if self._connection.write(data) == -1:
            self._fail('it cannot be written to')
        return bool(self._connection)

    def request_parameter(self, name: str) -> None:
        address = self._settings.system_id, self._component
        self.send(common.MAVLink_param_request_read_message(*address, name.encode(), -1))

    def request_message(self, message_id: int) -> None:
        """Ask for one message of this type."""
        self._command(common.MAV_CMD_REQUEST_MESSAGE, message_id, 0)

    def request_stream(self, message_id: int, interval_us: int) -> None:
        """Ask for this type at an interval, until the next reboot. 0 restores its default."""
        self._command(common.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, interval_us)

    def close(self) -> None:
        self._disconnect()
        self._waker.close()
        self._woken.close()

    def _command(self, command: int, first: int, second: int) -> None:
        address = self._settings.system_id, self._component
        self.send(
            common.MAVLink_command_long_message(*address, command, 0, first, second, 0, 0, 0, 0, 0)
        )

    def _open(self) -> None:
        self._connection = mavutil.mavlink_connection(self._settings.url, retries=0)
        if hasattr(self._connection.port, 'write_timeout'):
            self._connection.port.write_timeout = 0.2  # a serial port that nobody drains
        # Its own codec would start in MAVLink 1, which lacks the position.
        self._codec = common.MAVLink(
            None, self._settings.system_id, common.MAV_COMP_ID_ONBOARD_COMPUTER
        )
        self._codec.robust_parsing = True

    def _accept(self, message: Any) -> bool:
        """Count the message, note a heartbeat, and return whether our autopilot sent it."""
        kind, counts = message.get_type(), self._health.counts
        if kind == 'BAD_DATA':
            counts['corrupt byte'] += len(message.data)
            return False
        if kind.startswith('UNKNOWN'):  # of another dialect, so even its sender is not checked
            return False
        if message.get_srcSystem() != self._settings.system_id:
            counts['message of another system'] += 1
            return False
        if kind == 'HEARTBEAT' and message.autopilot != common.MAV_AUTOPILOT_INVALID:
            if not self.is_heard:
                self._component = message.get_srcComponent()
            if message.get_srcComponent() == self._component:
                self._heard = time.monotonic()
                self._announced = _AUTOPILOTS.get(message.autopilot, '')
                counts['heartbeat'] += 1
        return self.is_heard and message.get_srcComponent() == self._component

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, TypeError) as error:  # pyserial raises the last when unplugged
            self._fail(error)

    def _disconnect(self) -> None:
        connection, self._connection, self._heard = self._connection, None, None
        if connection:
            with contextlib.suppress(OSError):
                connection.close()

    def _fail(self, cause: object) -> None:
        self._disconnect()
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
