"""Everything that passes between us and the autopilot. It never arms or steers the vehicle."""

import re
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bearing_eqf.autopilot.configuration import Configuration
from bearing_eqf.autopilot.gyro import GyroSample, GyroStream
from bearing_eqf.autopilot.link import Link
from bearing_eqf.autopilot.sender import TargetSender
from bearing_eqf.autopilot.timesync import TimeSync
from bearing_eqf.config.target import MavlinkSettings
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health

_LONGEST_WAIT = 0.05  # seconds
_REPORT_PERIOD = 1.0
_ABOUT_LANDING = re.compile(r'prec(ision)? ?land|plnd|landing.target', re.IGNORECASE)


class Bridge:
    """Call `serve` in a loop, and give `sender` the bearings and ranges.

    `read_clock` gives our time in nanoseconds, and `read_stamp_clock` the time on the clock of a
    bearing's stamp. `on_gyro` gets each gyro sample. `on_text` gets the autopilot's own messages
    about precision landing, each with its MAV_SEVERITY.
    """

    def __init__(
        self,
        settings: MavlinkSettings,
        health: Health,
        read_clock: Callable[[], int],
        read_stamp_clock: Callable[[int], int],
        on_gyro: Callable[[GyroSample], None],
        on_text: Callable[[str, int], None],
    ) -> None:
        self.link = link = Link(settings, health)
        self._clock, self._configuration = TimeSync(link), Configuration(link)
        self._gyro = GyroStream(link, self._clock, health) if settings.gyro else None
        self.sender = TargetSender(settings, link, self._clock, self._configuration, health)
        self._health, self._on_gyro, self._on_text = health, on_gyro, on_text
        self._read_clock, self._read_stamp_clock = read_clock, read_stamp_clock
        mounts = settings.rotation_to_body, MavlinkSettings().rotation_to_body
        given, usual = map(so3.from_quaternion_xyzw, mounts)
        self._is_rotated = not np.allclose(given, usual, atol=0.01)
        self._was_heard = False
        self._reported = time.monotonic()
        self._text = 'nothing yet'

    def serve(self) -> None:
        """Wait briefly for a message or a bearing, and do all that is then due."""
        self.link.maintain()
        messages = self.link.receive(_LONGEST_WAIT)
        if self.link.is_heard and not self._was_heard:
            self._clock.reset()
            self._start_over()
        self._was_heard, now_ns = self.link.is_heard, self._read_clock()
        for message in messages:
            self._dispatch(message, now_ns)
        self.sender.send(self._read_stamp_clock)
        monotonic = time.monotonic()
        if self.link.is_heard:
            self._clock.request(monotonic, self._read_clock())
            self._configuration.request(monotonic)
            if self._gyro:
                self._gyro.request(monotonic)
        if monotonic - self._reported >= _REPORT_PERIOD:
            self._reported = monotonic
            self._report()

    def close(self) -> None:
        if self._gyro and self.link.is_heard:
            self._gyro.stop()
        self.link.close()

    def collect_facts(self) -> dict[str, str]:
        """For /diagnostics. Any thread may call this."""
        facts = {'autopilot': self.link.autopilot or 'not known', 'autopilot says': self._text}
        facts |= {name: f'{value:g}' for name, value in dict(self._configuration.values).items()}
        if self._clock.is_known:
            facts['round trip (ms)'] = f'{2e-6 * self._clock.transit_ns:.1f}'
        if (age := self.sender.age) is not None:
            facts['target age (ms)'] = f'{1e3 * age:.0f}'
        if self._gyro:
            facts['gyro'] = self._gyro.description if self.link.is_heard else 'none'
        return facts

    def _start_over(self) -> None:
        self._configuration.reset()
        if self._gyro:
            self._gyro.reset()

    def _dispatch(self, message: Any, now_ns: int) -> None:
        kind = message.get_type()
        if kind == 'TIMESYNC':
            if self._clock.add_reply(message, now_ns):
                self._health.counts['reboot'] += 1
                self._start_over()
        elif kind in ('PARAM_VALUE', 'SYS_STATUS', 'ALTITUDE'):
            self._configuration.add(message)
        elif kind == 'STATUSTEXT':
            if _ABOUT_LANDING.search(message.text):
                self._text = ''.join(filter(str.isprintable, message.text))
                self._on_text(self._text, message.severity)
        elif self._gyro and kind == 'COMMAND_ACK':
            self._gyro.add_acknowledgement(message)
        elif self._gyro and (
            sample := self._gyro.read(message, now_ns, self._configuration.gyro_delay)
        ):
            self._on_gyro(sample)

    def _report(self) -> None:
        self.sender.report()
        if self.link.is_heard:
            for kind, message, is_error in self._configuration.find_faults(self._is_rotated):
                self._health.report(kind, message, error=is_error)
