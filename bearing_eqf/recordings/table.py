"""Tables of text with a time in each row, streamed, as loggers and spreadsheets write them."""

import csv
import itertools
import json
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.source import file_size, first_bytes

MAX_TABLE_BYTES = 2**33
_MAX_LINE = 2**16
_HEAD_LINES = 200
_NEVER = 2**63  # the line at which a table without rows starts
_JUMP_NS = 1_000_000_000
_NUMBER = re.compile(r'[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?')
_COMMENT = re.compile(r'#(?!N/A|[A-Z/0]+[!?])')  # but not a spreadsheet's #VALUE!

Value = TypeVar('Value')
RowTest = Callable[[list[str]], bool]


class Table:
    """A text table that is read row by row. A good row has at least `numbers` numeric cells.

    `sample` holds the first rows, `above` the lines before them, and `count` the number of rows.
    Whatever follows the last line that `is_header` accepts is a row, however bad it is.
    """

    def __init__(self, path: Path, numbers: int, is_header: RowTest = lambda _: False) -> None:
        self.path = path
        self._is_wanted: RowTest = lambda _: True
        file_size(path, MAX_TABLE_BYTES)
        # JSON's rule tells UTF-8, UTF-16 and UTF-32 apart, with or without a byte-order mark.
        self._encoding = json.detect_encoding(first_bytes(path))
        head = list(itertools.islice(self._lines(), _HEAD_LINES))
        self._delimiter = _delimiter([line for _, line in head])
        rows = [(number, self._cells(line)) for number, line in head]
        self._start = _first_row(rows, numbers)
        headers = [n for n, cells in rows if n < self._start and is_header(cells)]
        if headers and self._start < _NEVER:
            self._start = headers[-1] + 1
        self.above = [cells for number, cells in rows if number < self._start and cells]
        self.sample = [cells for number, cells in rows if number >= self._start and cells]
        self.count = sum(1 for _ in self._body()) if self.sample else 0

    def keep_only(self, is_wanted: RowTest) -> None:
        """Leave out the other rows without a word, as those of another sensor."""
        kept = [cells for cells in self.sample if is_wanted(cells)]
        self.count = self.count * len(kept) // len(self.sample)
        self.sample, self._is_wanted = kept, is_wanted

    def read(
        self, parse: Callable[[list[str]], tuple[int, Value]], health: Health
    ) -> Iterator[tuple[int, Value]]:
        """(time_ns, value) of each row. A row for which `parse` raises ValueError is skipped."""
        rows, following = itertools.tee(self._parse_rows(parse, health))
        next(following, None)
        previous_ns = -(2**63)
        for (line, now_ns, value), after in itertools.zip_longest(rows, following):
            # One time far ahead would hold this stream back until the other streams had ended.
            if after and previous_ns <= after[1] < now_ns - _JUMP_NS:
                self._skip(line, 'its time is far ahead of the rows around it', health)
            else:
                previous_ns = now_ns
                yield now_ns, value

    def _parse_rows(
        self, parse: Callable[[list[str]], tuple[int, Value]], health: Health
    ) -> Iterator[tuple[int, int, Value]]:
        for number, line in self._body():
            cells = self._cells(line)
            # Logs that were joined repeat their header.
            if cells and cells not in self.above and self._is_wanted(cells):
                try:
                    yield (number, *parse(cells))
                except ValueError as error:
                    self._skip(number, str(error), health)

    def _skip(self, number: int, reason: str, health: Health) -> None:
        health.report(
            'recording.bad_row',
            f'Line {number} of {self.path} is skipped: {reason}. Correct or remove it.',
        )

    def _body(self) -> Iterator[tuple[int, str]]:
        return (
            row for row in self._lines() if row[0] >= self._start and not _COMMENT.match(row[1])
        )

    def _lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        with self.path.open(encoding=self._encoding, errors='replace') as file:
            for number, raw in enumerate(iter(lambda: file.readline(_MAX_LINE), ''), 1):
                if len(raw) == _MAX_LINE and '\0' not in raw[-1]:
                    raise InputError(
                        f'Line {number} of {self.path} is longer than the limit of {_MAX_LINE} '
                        'characters. Check that it is the right file.',
                        'recording.too_large',
                    )
                line = raw.replace('\0', '').replace('\xa0', ' ').strip('\ufeff\x1a \n')
                if line.strip():
                    yield number, line

    def _cells(self, line: str) -> list[str]:
        if self._delimiter == ' ':
            # A unit in brackets belongs to the name before it.
            return re.findall(r'[^\s#%\[(]+(?:\s*[\[(][^\])]*[\])])?', line)
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        else:
            cells = line.split(self._delimiter)
        cells = [cell.strip().replace('−', '-') for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells


def _delimiter(lines: list[str]) -> str:
    """The comma is tried last, since it may be a decimal one. Then a cell has at most one."""
    for mark in ';\t|,':
        if 2 * sum(2 * line.count(mark) >= max(line.count(','), 1) for line in lines) > len(lines):
            return mark
    return ' '


def _first_row(rows: list[tuple[int, list[str]]], numbers: int) -> int:
    """The line of the first good row, or of the bad rows with numbers just before it."""
    for index, (start, cells) in enumerate(rows):
        if sum(map(_is_number, cells)) >= numbers:
            for line, earlier in reversed(rows[:index]):
                if not any(
                    map(_NUMBER.match, earlier[: None if len(earlier) == len(cells) else 1])
                ):
                    break
                start = line
            return start
    return _NEVER


def _is_number(cell: str) -> bool:
    """Whether a cell is a finite number, with a decimal point or comma."""
    return bool(_NUMBER.fullmatch(cell))


def number(cell: str) -> Decimal:
    """A cell's exact value: a float cannot hold nanoseconds since 1970. Raises ValueError."""
    if not _is_number(cell):
        raise ValueError(f'{cell[:40]!r} is not a number')
    return Decimal(cell.replace(',', '.'))


def time_ns(cell: str, unit_ns: int | Decimal) -> int:
    """A time within the range of a ROS stamp. Raises ValueError."""
    value = number(cell) * unit_ns
    if abs(value) >= 2**31 * 10**9:
        raise ValueError(f'the time {cell[:40]} is beyond the range of a ROS stamp')
    return round(value)
