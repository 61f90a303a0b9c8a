"""An autopilot on loopback, which behaves as ArduCopter's simulator was seen to.

It streams no gyro until it is asked, stamps in microseconds since its boot, and forgets requests
when it reboots. As PX4, it follows that autopilot's source.
"""

import contextlib
import os
import pty
import socket
import struct
import threading
import time
import tty

import pytest

common = pytest.importorskip('pymavlink.dialects.v20.common')
ARDUPILOT, PX4 = common.MAV_AUTOPILOT_ARDUPILOTMEGA, common.MAV_AUTOPILOT_PX4
HIGHRES, RAW = common.MAVLINK_MSG_ID_HIGHRES_IMU, common.MAVLINK_MSG_ID_RAW_IMU
RATE = 0.1, 0.2, 0.3  # forward, right, down
HARMLESS = {'HEARTBEAT', 'LANDING_TARGET', 'TIMESYNC', 'PARAM_REQUEST_READ', 'COMMAND_LONG'}
REQUESTS = {common.MAV_CMD_SET_MESSAGE_INTERVAL, common.MAV_CMD_REQUEST_MESSAGE}
_PARAMETERS = {
    ARDUPILOT: {'PLND_ENABLED': 1, 'PLND_TYPE': 1, 'PLND_LAG': 0.02, 'INS_GYRO_FILTER': 20}
    | {'PLND_YAW_ALIGN': 0, 'PLND_ORIENT': 25},
    PX4: {'LTEST_SENS_ROT': 2, 'MAV_SYS_ID': 1},
}


class Peer:
    """On a UDP port or, given a path, on a pseudo-terminal there. `resources` ends it."""

    def __init__(self, resources, autopilot=ARDUPILOT, path=None, gyros=(HIGHRES, RAW), **values):
        self.heard, self.parameters = [], _PARAMETERS[autopilot] | values
        self.has_rangefinder, self.is_mute = True, False
        self._autopilot, self._gyros, self._address = autopilot, gyros, None
        self._socket = self._terminal = None
        if path:
            self._terminal, self._other_end = pty.openpty()
            tty.setraw(self._other_end)
            os.set_blocking(self._terminal, False)
            path.unlink(missing_ok=True)
            path.symlink_to(os.ttyname(self._other_end))
            self.url = f'{path},115200'
        else:
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._socket.bind(('127.0.0.1', 0))
            self._socket.setblocking(False)
            self.url = f'udpout:127.0.0.1:{self._socket.getsockname()[1]}'
        self._codec = common.MAVLink(self, 1, 1)
        self._codec.robust_parsing = True
        self.reboot(uptime=100)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()
        resources.callback(self.close)

    @property
    def targets(self):
        return [message for message in self.heard if message.get_type() == 'LANDING_TARGET']

    @property
    def was_only_asked(self):
        """Whether nothing came that could arm or steer the vehicle, or change a parameter."""
        commands = {m.command for m in self.heard if m.get_type() == 'COMMAND_LONG'}
        return {m.get_type() for m in self.heard} <= HARMLESS and commands <= REQUESTS

    def reboot(self, uptime=1):
        self.booted_ns, self.intervals, self._due = time.time_ns() - uptime * 10**9, {}, {}

    def say(self, text, system=1):
        self.write(common.MAVLink_statustext_message(2, text).pack(common.MAVLink(None, system, 1)))

    def write(self, data):
        with contextlib.suppress(BlockingIOError):
            if self._terminal is not None:
                os.write(self._terminal, data)
            elif self._address and not self.is_mute:
                self._socket.sendto(data, self._address)

    def close(self):
        if not self._stop.is_set():
            self._stop.set()
            self._thread.join()
            if self._socket:
                self._socket.close()
            else:
                os.close(self._terminal)
                os.close(self._other_end)

    def _serve(self):
        while not self._stop.wait(0.001):
            for message in self._read():
                message.arrival_ns = time.time_ns()
                self.heard.append(message)
                self._answer(message)
            self._stream()

    def _read(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                if self._socket:
                    data, self._address = self._socket.recvfrom(4096)
                else:
                    data = os.read(self._terminal, 4096)
                yield from self._codec.parse_buffer(data) or ()

    def _answer(self, message):
        kind, codec = message.get_type(), self._codec
        if kind == 'HEARTBEAT':
            codec.heartbeat_send(2, self._autopilot, 0, 0, 3)
        elif kind == 'TIMESYNC':
            codec.timesync_send(time.time_ns() - self.booted_ns, message.ts1)
        elif kind == 'PARAM_REQUEST_READ' and message.param_id in self.parameters:
            value, form = self.parameters[message.param_id], common.MAV_PARAM_TYPE_REAL32
            if self._autopilot == PX4:
                value = struct.unpack('<f', struct.pack('<i', value))[0]
                form = common.MAV_PARAM_TYPE_INT32
            codec.param_value_send(message.param_id.encode(), value, form, 1, 0)
        elif kind == 'COMMAND_LONG' and message.command == common.MAV_CMD_SET_MESSAGE_INTERVAL:
            if is_known := message.param1 in self._gyros:
                self.intervals[int(message.param1)] = message.param2
            result = common.MAV_RESULT_ACCEPTED if is_known else common.MAV_RESULT_DENIED
            codec.command_ack_send(message.command, result)
        elif kind == 'COMMAND_LONG' and self._autopilot == PX4:
            codec.altitude_send(0, 0, 0, 0, 0, 0, 3.0 if self.has_rangefinder else float('nan'))
        elif kind == 'COMMAND_LONG':
            healthy = common.MAV_SYS_STATUS_SENSOR_VISION_POSITION
            healthy |= common.MAV_SYS_STATUS_SENSOR_LASER_POSITION * self.has_rangefinder
            codec.sys_status_send(healthy, healthy, healthy, *[0] * 10)

    def _stream(self):
        now_us = (time.time_ns() - self.booted_ns) // 1000
        for message_id, interval in list(self.intervals.items()):
            if interval > 0 and now_us >= self._due.get(message_id, 0):
                self._due[message_id] = (
                    max(self._due.get(message_id, 0), now_us - interval) + interval
                )
                if message_id == HIGHRES:
                    self._codec.highres_imu_send(now_us, 0, 0, -9.8, *RATE, *[0] * 8)
                else:
                    rate = (round(1000 * each) for each in RATE)
                    self._codec.raw_imu_send(now_us, 0, 0, -1000, *rate, 0, 0, 0)
