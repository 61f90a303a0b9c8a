"""Gyro logs as text: which columns hold the time and the rates, and in which units."""

import functools
import itertools
import math
import re
import statistics
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from bearing_eqf.formats.topic_types import IMU
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.messages import imu_message
from bearing_eqf.recordings.source import IMU_FRAME, Item, Topic
from bearing_eqf.recordings.table import Table, number, time_ns

_TIME_UNITS_NS = {
    's|secs?|seconds?': 10**9,
    'ms|msecs?|millis|milliseconds?': 10**6,
    'us|µs|μs|usecs?|micros|microseconds?': 10**3,
    'ns|nsecs?|nanos|nanoseconds?': 1,
}
# The columns are matched as lower-case words with one space between them.
_TIME = r'\b(t|ts|time|times|timestamps?|stamp)\b|^(seconds|millis|micros|nanos)\b'
_GYRO = r'\b(w|g|gyr|gyro|gyroscope|omega|ω|rate|angular|ang)'
_NOT_RATES = r'\b(a|acc\w*|mag\w*|bias|b|cov\w*|orientation|q|drift|angle)\b|\bm s'
_DEGREES = r'\b(degs?|degrees?|dps)\b'
_OTHER_UNITS = r'\b(mdps|mdeg|mrad|lsb|counts?|rpm|rev|h|hr|min)\b'
_RATE_UNITS = rf'{_DEGREES}|\brad\b'
_SECONDS, _NANOSECONDS = r'\b(secs?|seconds|(stamp|time) s)$', r'\b(n(ano)?secs?|ns|nanoseconds)$'
_INSTANCES = 'i', 'instance'  # ArduPilot writes all its IMUs into one table
_HEADER_EXAMPLE = '"time [s],wx [rad/s],wy [rad/s],wz [rad/s]"'


class GyroCsv:
    """A log as a topic of sensor_msgs/Imu. `start_ns` is its first time, on its own clock."""

    def __init__(self, path: Path, topic_name: str, health: Health) -> None:
        self._health = health
        self._table = table = Table(path, numbers=3, is_header=_is_header)
        if not table.sample:
            raise self._fault('has no rows of numbers', 'Give rows of time,wx,wy,wz')
        self._width = statistics.mode(map(len, table.sample))
        headers = [cells for cells in table.above if len(cells) >= min(self._width, 4)]
        names = _names(headers)
        self._keep_first_imu(names)
        split = self._split_time(names)
        self._fraction = split[1] if split else None  # the column of the nanoseconds
        self._time, *self._axes = self._columns(names, split[:1]) if names else self._bare_columns()
        self._unit_ns = 10**9 if split else self._time_unit(names[self._time] if names else '')
        if not names and not (self._width == 4 or (self._width == 7 and self._unit_ns == 1)):
            raise self._fault(f'has {self._width} columns and no header that says which is which')
        self._scales = [self._rate_unit(names[axis] if names else '') for axis in self._axes]
        if len(set(self._scales)) > 1:
            raise self._fault('does not give the same unit for all three rates')
        self.topic = Topic(topic_name, IMU, table.count)
        first = next(table.read(self._parse, Health()), None)
        if first is None:
            raise self._fault('has no row with a time and three rates')
        self.start_ns = first[0]

    def read(self, offset_ns: int = 0) -> Iterator[Item]:
        """The samples, with `offset_ns` added to their times. Those before 0 are left out."""
        for row_ns, rate in self._table.read(self._parse, self._health):
            if row_ns + offset_ns >= 0:
                stamp_ns = max(row_ns + offset_ns, 1)  # a stamp of 0 means "not set" in ROS
                yield stamp_ns, self.topic, imu_message(stamp_ns, rate, IMU_FRAME)

    def _parse(self, cells: list[str]) -> tuple[int, list[float]]:
        if not max(self._time, self._fraction or 0, *self._axes) < len(cells) <= self._width:
            raise ValueError(f'it has {len(cells)} values where the others have {self._width}')
        rate = [float(number(cells[axis])) * self._scales[0] for axis in self._axes]
        if not all(map(math.isfinite, rate)):
            raise ValueError('a rate is not finite')
        fraction_ns = 0 if self._fraction is None else time_ns(cells[self._fraction], 1)
        return time_ns(cells[self._time], self._unit_ns) + fraction_ns, rate

    def _keep_first_imu(self, names: list[str]) -> None:
        for column in (n for n, name in enumerate(names) if name in _INSTANCES):
            values = self._values(column)
            if 1 < len(set(values)) <= len(values) // 3:  # a row's number would not repeat
                others = {str(value) for value in set(values) - {min(values)}}
                self._table.keep_only(functools.partial(_holds_none_of, others, column))

    def _split_time(self, names: list[str]) -> list[int]:
        """The columns of a stamp's whole seconds and of its nanoseconds, if it is in two."""
        whole, parts = (
            [n for n, name in enumerate(names) if re.search(rule, name) and not _is_rate(name)]
            for rule in (_SECONDS, _NANOSECONDS)
        )
        is_split = whole and parts and all(value % 1 == 0 for value in self._values(whole[0]))
        if is_split and statistics.median(self._values(parts[0]) or [Decimal()]) < 10**9:
            return [whole[0], parts[0]]
        return []

    def _columns(self, names: list[str], seconds: list[int]) -> list[int]:
        """The columns of the time and of the rates about x, y and z."""
        clocks = [n for n, name in enumerate(names) if re.search(_TIME, name)]
        # Of several clocks, a sensor's stamp is better than a logger's time. One that does not rise
        # is no clock, but a temperature T or a difference between two stamps.
        rising = [n for n in clocks if self._step(n) > 0]
        rising.sort(key=lambda n: ('sample' not in names[n], 'stamp' not in names[n]))
        found = {'the time': seconds or rising[:1] or clocks}
        rates = {n: name for n, name in enumerate(names) if not re.search(_NOT_RATES, name)}
        for index, axis in enumerate('xyz'):
            rules = (
                rf'{_GYRO}({axis}\b|\b.*\b{axis}\b)|\b{axis} ?(gyro?|rate)\b',
                rf'^{axis}\b',
                rf'^(gyro (rad|adc)|xyz) {index}\b',  # as PX4 and Betaflight number the axes
            )
            matches = ([n for n in rates if re.search(rule, rates[n])] for rule in rules)
            found[f'the rate about {axis}'] = next(filter(None, matches), [])
        for what, columns in found.items():
            if len(columns) != 1:
                raise self._fault(f'has {len(columns) or "no"} columns whose name means {what}')
        return [columns[0] for columns in found.values()]

    def _bare_columns(self) -> list[int]:
        """Guess the columns of a log with no header.

        The time is the first or the last column, whichever rises more often and more evenly.
        """

        def irregularity(column: int) -> tuple[float, float]:
            steps, step = self._steps(column), self._step(column)
            if step <= 0:
                return math.inf, 0
            falls = statistics.fmean(each < 0 for each in steps)
            return round(falls, 1), statistics.median(abs(each / step - 1) for each in steps)

        is_last = self._width == 4 and irregularity(3) < irregularity(0)
        return [3, 0, 1, 2] if is_last else [0, 1, 2, 3]

    def _values(self, column: int) -> list[Decimal]:
        values = []
        for cells in self._table.sample:
            with suppress(ValueError, IndexError):
                values.append(number(cells[column]))
        return values

    def _steps(self, column: int) -> list[float]:
        pairs = itertools.pairwise(self._values(column))
        return [float(later - earlier) for earlier, later in pairs]

    def _step(self, column: int) -> float:
        return statistics.median(self._steps(column) or [0])

    def _stated_scale(self, key: str) -> Decimal | None:
        """Read one of the scale factors that Gyroflow gives above the table, if it is there."""
        for cells in self._table.above:
            if len(cells) >= 2 and cells[0].lower() == key:
                with suppress(ValueError):
                    if 1e-12 < (scale := number(cells[1])) < 1e6:
                        return scale
                raise self._fault(f'has the {key} {cells[1][:40]!r}', 'Give a number above 0')
        return None

    def _time_unit(self, name: str) -> int | Decimal:
        """Return the time unit in nanoseconds: the header's, or one that gives a plausible rate."""
        step = self._step(self._time) if len(self._table.sample) > 1 else None
        if step is not None and step <= 0:
            raise self._fault(
                'has times that are not rising numbers',
                'Give the rows oldest first, with no thousands separators and all their digits '
                '(spreadsheets round them)',
            )
        if scale := self._stated_scale('tscale'):
            return scale * 10**9
        for words, unit_ns in _TIME_UNITS_NS.items():
            if re.search(rf'\b({words})\b', name):
                if step is None or 1e4 <= step * unit_ns <= 2e9:
                    return unit_ns
                raise self._fault(
                    f'has rows {step * unit_ns / 1e9:g} s apart, by the unit in its header',
                    "Correct the time's unit",
                )
        for unit_ns in _TIME_UNITS_NS.values():
            if step is not None and 2.4e5 <= step * unit_ns <= 1.1e8:  # 4 kHz to 10 Hz
                return unit_ns
        raise self._fault('does not show the unit of its times')

    def _rate_unit(self, name: str) -> float:
        if scale := self._stated_scale('gscale'):
            return float(scale)
        if re.search(_OTHER_UNITS, name):
            raise self._fault('has rates in a unit other than rad/s or deg/s', 'Convert them')
        if 'adc' in name.split() and not re.search(_RATE_UNITS, name):
            raise self._fault(
                'has raw rates, in no stated unit',
                'Convert them, or export again with `blackbox_decode --unit-rotation deg/s`',
            )
        return math.pi / 180 if re.search(_DEGREES, name) else 1.0

    def _fault(
        self, fault: str, remedy: str = f'Start it with a header such as {_HEADER_EXAMPLE}'
    ) -> InputError:
        return InputError(f'The gyro log {self._table.path} {fault}. {remedy}.', 'recording.gyro')


def _holds_none_of(texts: set[str], column: int, cells: list[str]) -> bool:
    return texts.isdisjoint(cells[column : column + 1])


def _is_rate(name: str) -> bool:
    return bool(re.search(_RATE_UNITS, name))


def _is_header(cells: list[str]) -> bool:
    """Whether a line gives the columns' names or their units."""
    rule = rf'{_TIME}|{_RATE_UNITS}|{_OTHER_UNITS}|{_SECONDS}'
    return len(cells) >= 3 and any(re.search(rule, _words(cell)) for cell in cells)


def _names(headers: list[list[str]]) -> list[str]:
    """The words of each column's name, with those of a row of units below it."""
    rows = [[_words(cell) for cell in cells] for cells in headers]
    starts = [n for n, row in enumerate(rows) if any(re.search(_TIME, name) for name in row)]
    columns = itertools.zip_longest(*rows[starts[-1] if starts else -1 :], fillvalue='')
    return [' '.join(column) for column in columns]


def _words(cell: str) -> str:
    # A degree sign from a Windows code page arrives as the replacement character.
    cell = re.sub('[°º\ufffd] ?/', ' deg/', cell).replace('\ufffds', 'us')
    cell = re.sub('(?<=[a-z])(?=[A-Z])', ' ', cell)
    return ' '.join(re.findall(r'[^\W_]+', cell.lower()))
