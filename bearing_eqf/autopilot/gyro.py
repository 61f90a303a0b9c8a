"""The autopilot's gyro: which message to ask for and how often, and its samples on our clock."""

import math
import statistics
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common

from bearing_eqf.autopilot.link import Link
from bearing_eqf.autopilot.timesync import TimeSync
from bearing_eqf.health import Health

FASTEST, AMPLE, SLOWEST = 200.0, 100.0, 40.0  # Hz; a 50 Hz main loop grants no more than the last
_LINK_SHARE = 0.5  # the rest is for the autopilot's other messages
_REVIEW_PERIOD = 1.0  # seconds
_PATIENCE = 3  # requests that bring no stream, before the next choice is tried
_SHORTFALL = 0.7  # of the rate that was asked for
_QUEUED_NS = 30_000_000  # samples this much later than the link's transit time wait in a queue
_EARLIEST_NS, _LATEST_NS = -100_000_000, 1_000_000_000  # a sample's age on arrival

Vector = tuple[float, float, float]


class GyroSample(NamedTuple):
    """On the vehicle's axes as ROS has them: forward, left, up."""

    stamp_ns: int
    rate: Vector  # rad/s
    acceleration: Vector  # m/s²


class _Format(NamedTuple):
    name: str
    message_id: int
    size: int  # bytes on the wire
    rate_unit: float  # rad/s
    acceleration_unit: float  # m/s²


_HIGHRES = _Format('HIGHRES_IMU', common.MAVLINK_MSG_ID_HIGHRES_IMU, 75, 1.0, 1.0)
_RAW = _Format('RAW_IMU', common.MAVLINK_MSG_ID_RAW_IMU, 41, 1e-3, 9.80665e-3)


def list_choices(autopilot: str, capacity: float) -> list[tuple[_Format, float]]:
    """Each message with its rate in Hz, the best first, for a link of `capacity` bytes a second.

    RAW_IMU is coarser but shorter, and ArduPilot's small boards have no other. PX4 lacks it.
    """
    formats = [_HIGHRES, _RAW] if autopilot == 'ardupilot' else [_HIGHRES]
    choices = [(each, min(_LINK_SHARE * capacity / each.size, FASTEST)) for each in formats]
    choices.sort(key=lambda choice: -min(choice[1], AMPLE))
    return choices + [(each, SLOWEST) for each, rate in choices if rate > SLOWEST]


class GyroStream:
    """Asks until the samples come at the rate that was asked for, and again when they stop."""

    def __init__(self, link: Link, clock: TimeSync, health: Health) -> None:
        self._link, self._clock, self._health = link, clock, health
        self.description = 'none'
        self._last_ns = 0  # the stamp that was last given out
        self.reset()

    def reset(self) -> None:
        """Start again from the best choice."""
        self._choices: list[tuple[_Format, float]] = []
        self._reviewed = -math.inf
        self._requests = 0  # since the choice was made, or last gave a stream
        self._is_refused = False
        self._shortfalls = 0  # reviews in a row that found too few samples
        self._unplaced = 0  # reviews in a row that found samples, but none with a usable stamp
        self._stamps_ns: list[int] = []  # since the last review, on the autopilot's clock
        self._ages_ns: list[int] = []

    def request(self, monotonic: float) -> None:
        """Once a second, judge what has come, and ask again if that is too little."""
        if monotonic - self._reviewed < _REVIEW_PERIOD and not self._is_refused:
            return
        self._reviewed = monotonic
        if not self._choices:
            self._choices = list_choices(self._link.autopilot, self._link.capacity)
        elif self._review():
            return
        self._is_refused = False
        if self._choices:
            message, rate = self._choices[0]
            self._requests += 1
            self._link.request_stream(message.message_id, _interval_us(rate))

    def add_acknowledgement(self, message: Any) -> None:
        is_ours = message.target_component in (0, common.MAV_COMP_ID_ONBOARD_COMPUTER)
        if message.command == common.MAV_CMD_SET_MESSAGE_INTERVAL and is_ours and self._requests:
            self._is_refused = message.result != common.MAV_RESULT_ACCEPTED

    def read(self, message: Any, now_ns: int, filter_delay: float) -> GyroSample | None:
        """The sample in a message, if it is usable. It is dated back by `filter_delay` seconds."""
        form = self._choices[0][0] if self._choices else None
        if not form or message.get_type() != form.name:
            return None
        self._stamps_ns.append(1000 * message.time_usec)
        stamp_ns = self._clock.convert(1000 * message.time_usec)
        if stamp_ns is None:
            return None
        age_ns, stamp_ns = now_ns - stamp_ns, stamp_ns - round(filter_delay * 1e9)
        rate = _to_ros(message.xgyro, message.ygyro, message.zgyro, form.rate_unit)
        force = _to_ros(message.xacc, message.yacc, message.zacc, form.acceleration_unit)
        self._health.counts['gyro'] += 1
        is_timely = _EARLIEST_NS < age_ns < _LATEST_NS and stamp_ns > 0
        is_repeated = 0 <= self._last_ns - stamp_ns < -_EARLIEST_NS
        if not is_timely or is_repeated or not math.isfinite(sum(rate) + sum(force)):
            self._health.counts['gyro dropped'] += 1
            return None
        self._ages_ns.append(age_ns)
        self._last_ns = stamp_ns
        return GyroSample(stamp_ns, rate, force)

    def stop(self) -> None:
        """Give the link's bandwidth back."""
        if self._choices:
            self._link.request_stream(self._choices[0][0].message_id, 0)

    def _review(self) -> bool:
        """Return whether the stream is as it should be. If not, perhaps choose another."""
        (message, asked), stamps, ages = self._choices[0], self._stamps_ns, self._ages_ns
        self._stamps_ns, self._ages_ns = [], []
        span_ns = stamps[-1] - stamps[0] if stamps else 0
        rate = (len(stamps) - 1) * 1e9 / span_ns if span_ns > 0 else 0.0
        self.description = f'{message.name} at {rate:.0f} Hz' if rate else 'none'
        if rate > _SHORTFALL * asked:
            self._requests = self._shortfalls = 0
            self._report_unusable(rate, bool(ages))
            return True
        self._shortfalls += 1
        if rate > SLOWEST / 2 and not self._is_refused:
            self._requests = 0
            is_queued = ages and statistics.median(ages) > self._clock.transit_ns + _QUEUED_NS
            if self._shortfalls > 1 and (is_queued or self._clock.transit_ns > _QUEUED_NS):
                self._choices[0] = message, max(_SHORTFALL * rate, min(SLOWEST, asked))
                self._shortfalls = 0
            self._report_unusable(rate, bool(ages))
        elif self._is_refused or self._requests >= _PATIENCE:
            if not self._is_refused:
                self.stop()
            self._choices.pop(0)
            self._requests = 0
        if self._shortfalls > _PATIENCE and rate <= SLOWEST / 2:
            self._health.report(
                'mavlink.gyro',
                f'The autopilot sends its gyro at {rate:.0f} Hz, though it is asked for more. '
                'Check that it hears us (the wire to its RX pin), that no ground station on this '
                "link sets stream rates, and on PX4 that the port's MAV_n_RATE is 0.",
                error=True,
            )
        return False

    def _report_unusable(self, rate: float, has_samples: bool) -> None:
        self._unplaced = 0 if has_samples else self._unplaced + 1
        if self._unplaced >= _PATIENCE:
            self._health.report(
                'mavlink.clock',
                "The gyro's samples are not published, since the autopilot's clock cannot be "
                'related to ours. Check that TIMESYNC passes the link in both directions. With a '
                'simulator that does not keep to real time, set use_sim_time.',
                error=True,
            )
        elif rate < _SHORTFALL * SLOWEST:
            self._health.report(
                'mavlink.bandwidth',
                f'The link carries the gyro at only {rate:.0f} Hz. Raise the baud rate at both '
                'ends, to 921600 if you can.',
            )


def _interval_us(rate: float) -> int:
    """In whole milliseconds, since ArduPilot would round down to those."""
    return 1000 * math.ceil(1000 / rate)


def _to_ros(forward: float, right: float, down: float, unit: float) -> Vector:
    return forward * unit, -right * unit, -down * unit
