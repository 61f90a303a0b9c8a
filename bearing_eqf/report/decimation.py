"""Min-max decimation of time series in fixed memory, and a time axis that spans clock jumps."""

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
        self._pending: list[tuple[float, ArrayLike]] = []

    def add(self, seconds: float, values: ArrayLike) -> None:
        """Add one sample. NaN stands for a missing value."""
        self._pending.append((seconds, values))
        if len(self._pending) >= _BATCH:
            self._flush()

    def extend(self, seconds: np.ndarray, values: np.ndarray) -> None:
        """Add several samples, in any order."""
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
        """Add the same values throughout an interval."""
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
        if self._pending:
            seconds, values = zip(*self._pending, strict=True)
            self._pending = []
            self.extend(np.array(seconds), np.array(values, float))


@dataclass(frozen=True)
class Series:
    """The minimum and maximum in each bin. Bin n covers n × width to (n + 1) × width seconds."""

    bins: np.ndarray
    width: float
    low: np.ndarray
    high: np.ndarray

    def where(self, keep: np.ndarray) -> 'Series':
        """Only these entries."""
        return Series(self.bins[keep], self.width, self.low[keep], self.high[keep])

    def runs(self) -> list[np.ndarray]:
        """Split the indices at gaps, which are steps of over three times the median spacing."""
        steps = np.diff(self.bins)
        usual = np.median(steps) if len(steps) else 1
        return np.split(np.arange(len(self.bins)), np.flatnonzero(steps > 3 * usual) + 1)


@dataclass
class _Segment:
    """Stamps with no jump between them."""

    number: int
    first_ns: int
    last_ns: int
    start: float  # where `first_ns` lies on the axis

    def reaches(self, stamp_ns: int) -> bool:
        return self.first_ns - _FORWARD_NS <= stamp_ns <= self.last_ns + _FORWARD_NS


class TimeAxis:
    """Maps stamps to seconds of recording. After a clock jump, time continues where it stopped.

    The streams meet a jump at slightly different moments, so each is followed separately.
    """

    def __init__(self) -> None:
        self.end = 0.0
        self.jumps = Envelope()
        self._recent: deque[_Segment] = deque(maxlen=8)
        self._streams: dict[str, tuple[_Segment, int]] = {}

    def seconds(self, stream: str, stamp_ns: int) -> float:
        """Place the next stamp of a stream."""
        segment, previous_ns = self._streams.get(stream) or (None, 0)
        if not (segment and previous_ns - _BACK_NS <= stamp_ns <= segment.last_ns + _FORWARD_NS):
            segment = self._segment_after(segment, stamp_ns)
        self._streams[stream] = segment, stamp_ns
        seconds = segment.start + (stamp_ns - segment.first_ns) * 1e-9
        if stamp_ns > segment.last_ns:
            segment.last_ns = stamp_ns
            self.end = max(self.end, seconds)
        return seconds

    def _segment_after(self, previous: _Segment | None, stamp_ns: int) -> _Segment:
        for segment in reversed(self._recent):
            if segment.reaches(stamp_ns) and (previous is None or segment.number > previous.number):
                return segment
        if previous:
            self.jumps.add(self.end, 1.0)
        number = self._recent[-1].number + 1 if self._recent else 0
        self._recent.append(_Segment(number, stamp_ns, stamp_ns, self.end))
        return self._recent[-1]
