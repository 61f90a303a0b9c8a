"""ArduCopter's simulator (SITL), stepped from here, with a pilot's link to it."""

import contextlib
import json
import socket
import struct
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from bearing_eqf.geometry import so3

TICK = 0.01  # s
_PHYSICS_RATE = 1200
_STATE_PORT = 9012  # where the first ride-along instance of SITL's JSON interface listens
# A servo packet of that interface. Each one lets the simulator take one step.
_PACKET = struct.pack('<HHI16H', 18458, _PHYSICS_RATE, 0, *[0] * 16)
GUIDED, LAND = 4, 9
_AIRFRAME = {
    'FRAME_CLASS': 1,
    'FRAME_TYPE': 0,
    'MOT_THST_HOVER': 0.39,
    'SERIAL1_BAUD': 921,
    'ARMING_CHECK': 0,
    'ARMING_SKIPCHK': -1,
    'FS_THR_ENABLE': 0,
    'LOG_BACKEND_TYPE': 0,
    'COMPASS_OFS_X': 5,
    'COMPASS_OFS_Y': 13,
    'COMPASS_OFS_Z': -18,
    'COMPASS_USE2': 0,
    'COMPASS_USE3': 0,
    'SIM_IMU_COUNT': 1,
    'EK3_IMU_MASK': 1,
    'SIM_TERRAIN': 0,
    'TERRAIN_ENABLE': 0,
    'SIM_BARO_RND': 0,
    'SIM_GYR1_RND': 5,
    'SIM_WIND_T': 1,
    'SIM_WIND_TC': 1,
}


class State(NamedTuple):
    seconds: float
    position: np.ndarray  # north, east, down
    attitude: np.ndarray  # from forward, right, down to those


class Endpoint:
    """A MAVLink port on loopback, which replies to its last sender."""

    def __init__(self, resources: contextlib.ExitStack, system: int) -> None:
        self.socket = resources.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind(('127.0.0.1', 0))
        self.socket.setblocking(False)
        self.port, self._sender = self.socket.getsockname()[1], None
        self.codec = mavlink.MAVLink(self, system, mavlink.MAV_COMP_ID_MISSIONPLANNER)
        self.codec.robust_parsing = True

    def write(self, data: bytes) -> None:
        if self._sender:
            self.socket.sendto(data, self._sender)

    def receive(self) -> list[Any]:
        messages: list[Any] = []
        with contextlib.suppress(BlockingIOError):
            while True:
                data, self._sender = self.socket.recvfrom(2**16)
                messages += self.codec.parse_buffer(data) or ()
        return messages


class Vehicle:
    """The companion computer's serial port sends to `companion_port`."""

    def __init__(
        self,
        binary: Path,
        folder: Path,
        parameters: dict[str, float],
        companion_port: int,
        resources: contextlib.ExitStack,
    ) -> None:
        lines = [f'{name} {value}' for name, value in (_AIRFRAME | parameters).items()]
        (folder / 'vehicle.parm').write_text('\n'.join(lines) + '\n', encoding='ascii')
        self._pilot = Endpoint(resources, 255)
        self._physics = resources.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._physics.bind(('127.0.0.1', 0))
        self._physics.settimeout(1.0)
        words = ['--wipe', '--model=+', '--slave=1', '--speedup=100', '--defaults=vehicle.parm']
        for number, port in enumerate((self._pilot.port, companion_port)):
            words.append(f'--serial{number}=udpclient:127.0.0.1:{port}')
        log = resources.enter_context((folder / 'sitl.log').open('wb'))
        process = subprocess.Popen([binary.resolve(), *words], cwd=folder, stdout=log, stderr=log)
        resources.callback(process.wait)
        resources.callback(process.kill)
        self.is_armed = self.is_ready = False

    def tick(self) -> State:
        """Advance by TICK."""
        for _ in range(round(TICK * _PHYSICS_RATE)):
            reply = self._step()
        for message in self._pilot.receive():
            if message.get_type() == 'HEARTBEAT' and message.get_srcComponent() == 1:
                self.is_armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                self._pilot.codec.heartbeat_send(mavlink.MAV_TYPE_GCS, 8, 0, 0, 4)
            self.is_ready |= message.get_type() == 'STATUSTEXT' and 'using GPS' in message.text
        state = json.loads(reply)
        attitude = so3.from_quaternion_xyzw(np.roll(state['quaternion'], -1))
        return State(state['timestamp'], np.array(state['position']), attitude)

    def set_mode(self, mode: int) -> None:
        self._command(mavlink.MAV_CMD_DO_SET_MODE, 1, mode)

    def take_off(self, height: float) -> None:
        """Take the next step towards flight. Call it until the vehicle climbs."""
        if self.is_armed:
            self._command(mavlink.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height)
        else:
            self.set_mode(GUIDED)
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)

    def set_wind(self, speed: float, degrees: float) -> None:
        for name, value in ((b'SIM_WIND_SPD', speed), (b'SIM_WIND_DIR', degrees)):
            self._pilot.codec.param_set_send(1, 1, name, value, mavlink.MAV_PARAM_TYPE_REAL32)

    def _command(self, command: int, *values: float) -> None:
        self._pilot.codec.command_long_send(1, 1, command, 0, *(*values, *[0] * 7)[:7])

    def _step(self) -> bytes:
        for _ in range(20):  # it answers only once it has started
            self._physics.sendto(_PACKET, ('127.0.0.1', _STATE_PORT))
            with contextlib.suppress(TimeoutError):
                return self._physics.recv(2**16)
        raise RuntimeError('The simulator does not answer. Name the arducopter of a SITL build.')
