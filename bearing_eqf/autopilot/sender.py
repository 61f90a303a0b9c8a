"""Sends the target as it was at the instant that the autopilot takes it to be of."""

import math
import statistics
import time
from collections.abc import Callable

from pymavlink.dialects.v20 import common

from bearing_eqf.autopilot.configuration import LONGEST_LAG, Configuration
from bearing_eqf.autopilot.history import TargetHistory
from bearing_eqf.autopilot.landing_target import landing_target
from bearing_eqf.autopilot.link import Link
from bearing_eqf.autopilot.timesync import TimeSync
from bearing_eqf.config.target import MavlinkSettings
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health, InputError

_TOLERATED_LAG = 0.03  # seconds by which a target may be older than the autopilot assumes


class TargetSender:
    """A target goes out only when a bearing has just come, so a stream that stops is not continued.

    `add_bearing` and `add_range` may be called from another thread than the rest.
    """

    def __init__(
        self,
        settings: MavlinkSettings,
        link: Link,
        clock: TimeSync,
        configuration: Configuration,
        health: Health,
    ) -> None:
        self.settings = settings
        self.age: float | None = None  # seconds; the usual one of our targets when they arrive
        self._link, self._clock, self._configuration = link, clock, configuration
        self._health = health
        self._to_body = so3.from_quaternion_xyzw(settings.rotation_to_body)
        self._history = TargetHistory()
        self._due = -math.inf
        self._is_pending = False
        self._sent_ns = 0
        self._ages: list[float] = []  # of the targets since the last report
        self._rangeless = 0  # how many of those had no range

    def add_bearing(self, stamp_ns: int, bearing: tuple[float, float, float]) -> None:
        """Take a bearing in the optical frame."""
        self._health.counts['bearing'] += 1
        if not abs(math.hypot(*bearing) - 1) < 1e-3:
            self._drop(
                'bearing.invalid',
                'A bearing is no unit vector, and is not sent. Only observer_node may publish it.',
            )
            return
        self._history.add_bearing(stamp_ns, bearing)
        if time.monotonic() >= self._due:
            self._is_pending = True
            self._link.wake()

    def add_range(self, stamp_ns: int, distance: float) -> None:
        """Take the distance to the target, in metres."""
        if distance < 1e6:  # which NaN is not
            self._history.add_range(stamp_ns, distance)
        if self._is_pending:
            self._link.wake()

    def send(self, read_clock: Callable[[int], int]) -> None:
        """Send a target if one is due. `read_clock` gives the time on the clock of a stamp."""
        if not self._is_pending or self._history.awaits_range:
            return
        period = 1 / self.settings.rate
        self._due = max(self._due + period, time.monotonic() + period / 2)
        self._is_pending, newest_ns = False, self._history.newest_ns
        now_ns = read_clock(newest_ns)
        late = (now_ns - newest_ns) * 1e-9
        if abs(late) > self.settings.timeout or newest_ns <= 0:
            self._drop('mavlink.stale', _describe_staleness(late))
            return
        arrival_ns, lag = now_ns + self._clock.transit_ns, self._configuration.lag
        wanted_ns = arrival_ns - round(lag * 1e9) if lag else newest_ns
        stamp_ns, ray, distance = self._history.interpolate(wanted_ns)
        if stamp_ns == self._sent_ns:
            return
        bearing = self._to_body @ ray
        try:
            fields = landing_target(stamp_ns, bearing, distance, self._link.autopilot)
        except InputError as error:
            self._drop(error.kind, str(error))
            return
        if self._link.send(common.MAVLink_landing_target_message(**fields)):
            self._health.counts['landing target'] += 1
            self._sent_ns = stamp_ns
            self._ages.append((arrival_ns - stamp_ns) * 1e-9)
            self._rangeless += not distance
        if bearing[2] <= 0:
            self._health.report(
                'mavlink.direction',
                'The target is above the vehicle, not below it, so ArduPilot ignores it. If it '
                'does lie below, correct mavlink.rotation_to_body.',
            )

    def report(self) -> None:
        """Say what keeps the autopilot from using the targets sent since the last call."""
        ages, rangeless, self._ages, self._rangeless = self._ages, self._rangeless, [], 0
        self.age = statistics.median(ages) if ages else None
        if self.age is None:
            return
        autopilot, lag = self._link.autopilot, self._configuration.lag
        if self._configuration.has_height is False:
            if autopilot == 'px4':
                self._health.report(
                    'mavlink.range',
                    'PX4 ignores our targets, since it has no height above the ground. It needs '
                    'a distance sensor that looks down and is within its range.',
                    error=True,
                )
            elif rangeless > len(ages) / 2:
                self._health.report(
                    'mavlink.range',
                    'ArduPilot ignores our targets, since they have no range and it has no working '
                    "rangefinder. Give the target's size in target.markers, or in target.width and "
                    'target.height.',
                    error=True,
                )
        if (lag or autopilot == 'px4') and self.age > (lag or 0) + _TOLERATED_LAG:
            self._health.report('mavlink.lag', _describe_lag(self.age, lag))

    def _drop(self, kind: str, message: str) -> None:
        self._health.counts['bearing dropped'] += 1
        self._health.report(kind, message)


def _describe_staleness(late: float) -> str:
    remedy = 'Check the clocks and use_sim_time.'
    if 0 < late < 2:
        remedy = (
            'Without a gyro, bearings are as late as the images: see what observer_node says of '
            'its gyro, or raise mavlink.timeout.'
        )
    return (
        f'The newest bearing is stamped {late:.2f} s before now, which is beyond mavlink.timeout, '
        f'and is not sent. {remedy}'
    )


def _describe_lag(age: float, lag: float | None) -> str:
    remedy = 'PX4 has no parameter for that.'
    if lag == LONGEST_LAG:
        remedy = 'PLND_LAG can be no longer, so the camera must be quicker.'
    elif lag:
        remedy = f'Otherwise set PLND_LAG to {min(age, LONGEST_LAG):.2f} and reboot the autopilot.'
    return (
        f'Our targets are {age:.2f} s old when they arrive, but the autopilot takes them to be '
        f'{lag or 0:.2f} s old, so the vehicle may sway. A gyro makes them fresh: set '
        f'mavlink.gyro, or see what observer_node says of its gyro. {remedy}'
    )
