"""Time series of any length in fixed memory, on one axis that survives jumps of the clock."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

BINS = 1024
_BATCH = 256
_BACK_NS = 1_000_000_000
_FORWARD_NS = 60_000_000_000


class Envelope:
    """The least and greatest value of each column in each time bin, so that no spike is lost.

    When time runs past the last bin, neighbours merge and the bins become twice as wide.
    """

    def __init__(self, *shape: int) -> None:
        self._width = 0.005
        self._low = np.full((BINS, *shape), np.nan)
        self._high = self._low.copy()
        self._waiting: list[tuple[float, ArrayLike]] = []

    def add(self, seconds: float, values: ArrayLike) -> None:
        """One sample. NaN is no value."""
        self._waiting.append((seconds, values))
        if len(self._waiting) >= _BATCH:
            self._flush()

    def extend(self, seconds: np.ndarray, values: np.ndarray) -> None:
        """Several samples, in any order."""
        if not len(seconds):
            return
        while seconds.max() >= BINS * self._width:
            self._width *= 2
            for table, merge in ((self._low, np.fmin), (self._high, np.fmax)):
                table[: BINS // 2] = merge(table[::2], table[1::2])
                table[BINS // 2 :] = np.nan
        bins = np.clip(seconds / self._width, 0, BINS - 1).astype(int)
        order = np.argsort(bins, kind='stable')
        used, starts = np.unique(bins[order], return_index=True)
        values = values[order]
        with np.errstate(invalid='ignore'):
            for table, merge in ((self._low, np.fmin), (self._high, np.fmax)):
                table[used] = merge(table[used], merge.reduceat(values, starts))

    def fill(self, start: float, end: float, values: ArrayLike) -> None:
        """The same values throughout an interval."""
        count = min(int((end - start) / self._width) + 2, 2 * BINS)
        shape = (count, *self._low.shape[1:])
        self.extend(np.linspace(start, end, count), np.broadcast_to(values, shape))

    def column(self, *index: int) -> 'Series':
        """The bins of one column that hold a value."""
        self._flush()
        low, high = (np.moveaxis(table, 0, -1)[index] for table in (self._low, self._high))
        used = np.flatnonzero(np.isfinite(low) & np.isfinite(high))
        return Series(used, self._width, low[used], high[used])

    def _flush(self) -> None:
        if self._waiting:
            seconds, values = zip(*self._waiting, strict=True)
            self._waiting = []
            self.extend(np.array(seconds), np.array(values, float))


@dataclass(frozen=True)
class Series:
    """Bin n covers the seconds from n × width to (n + 1) × width."""

    bins: np.ndarray
    width: float
    low: np.ndarray
    high: np.ndarray

    def where(self, keep: np.ndarray) -> 'Series':
        """Only these entries."""
        return Series(self.bins[keep], self.width, self.low[keep], self.high[keep])

    def runs(self) -> list[np.ndarray]:
        """Indices of the stretches between gaps, a gap being three times the usual spacing."""
        steps = np.diff(self.bins)
        usual = np.median(steps) if len(steps) else 1
        return np.split(np.arange(len(self.bins)), np.flatnonzero(steps > 3 * usual) + 1)


@dataclass
class _Stretch:
    """Stamps with no jump between them."""

    number: int
    first_ns: int
    last_ns: int
    start: float  # where `first_ns` lies on the axis

    def reaches(self, stamp_ns: int) -> bool:
        return self.first_ns - _FORWARD_NS <= stamp_ns <= self.last_ns + _FORWARD_NS


class TimeAxis:
    """Stamps to seconds of recording. After a jump of the clock, time goes on where it stopped.

    The streams meet a jump at slightly different moments, so each keeps its own place.
    """

    def __init__(self) -> None:
        self.end = 0.0
        self.jumps = Envelope()
        self._recent: deque[_Stretch] = deque(maxlen=8)
        self._streams: dict[str, tuple[_Stretch, int]] = {}

    def seconds(self, stream: str, stamp_ns: int) -> float:
        """Place the next stamp of a stream."""
        stretch, previous_ns = self._streams.get(stream) or (None, 0)
        if not (stretch and previous_ns - _BACK_NS <= stamp_ns <= stretch.last_ns + _FORWARD_NS):
            stretch = self._stretch_after(stretch, stamp_ns)
        self._streams[stream] = stretch, stamp_ns
        seconds = stretch.start + (stamp_ns - stretch.first_ns) * 1e-9
        if stamp_ns > stretch.last_ns:
            stretch.last_ns = stamp_ns
            self.end = max(self.end, seconds)
        return seconds

    def _stretch_after(self, left: _Stretch | None, stamp_ns: int) -> _Stretch:
        for stretch in reversed(self._recent):
            if stretch.reaches(stamp_ns) and (left is None or stretch.number > left.number):
                return stretch
        if left:
            self.jumps.add(self.end, 1.0)
        number = self._recent[-1].number + 1 if self._recent else 0
        self._recent.append(_Stretch(number, stamp_ns, stamp_ns, self.end))
        return self._recent[-1]
