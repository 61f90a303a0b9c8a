"""The target's recent bearings and ranges, from which that of a past instant is interpolated."""

import threading
from collections import deque
from typing import NamedTuple

import numpy as np

from bearing_eqf.geometry import sphere

_SPAN_NS = 500_000_000  # twice the longest lag that an autopilot assumes
_LONGEST_GAP_NS = 250_000_000  # between bearings; in a longer one the target was lost
_RANGE_NS = 100_000_000  # a position this near to a bearing's stamp gives its range
_MOST_SAMPLES = 2000


class TargetSample(NamedTuple):
    stamp_ns: int
    bearing: np.ndarray  # a unit vector
    distance: float  # in metres, or 0 if it is not known


class TargetHistory:
    """One thread may add while another reads."""

    def __init__(self) -> None:
        self._bearings: deque[tuple[int, tuple[float, float, float]]] = deque(maxlen=_MOST_SAMPLES)
        self._ranges: deque[tuple[int, float]] = deque(maxlen=_MOST_SAMPLES)
        self._lock = threading.Lock()

    def add_bearing(self, stamp_ns: int, bearing: tuple[float, float, float]) -> None:
        with self._lock:
            _append(self._bearings, stamp_ns, bearing)

    def add_range(self, stamp_ns: int, distance: float) -> None:
        with self._lock:
            _append(self._ranges, stamp_ns, distance)

    @property
    def newest_ns(self) -> int:
        """The stamp of the newest bearing, of which there must be one."""
        with self._lock:
            return self._bearings[-1][0]

    @property
    def awaits_range(self) -> bool:
        """Whether bearings have been coming with a range, and the newest has none yet."""
        with self._lock:
            if not (self._bearings and self._ranges):
                return False
            return _RANGE_NS <= self._bearings[-1][0] - self._ranges[-1][0] < _SPAN_NS

    def interpolate(self, stamp_ns: int) -> TargetSample:
        """The target at that instant. Failing that, the first one after it, or else the newest."""
        with self._lock:
            after_ns, after = self._bearings[-1]
            bearing = np.array(after)
            for before_ns, before in reversed(self._bearings):
                if before_ns <= stamp_ns:
                    if 0 < after_ns - before_ns <= _LONGEST_GAP_NS:
                        share = (stamp_ns - before_ns) / (after_ns - before_ns)
                        between = share * bearing + (1 - share) * np.array(before)
                        if between @ between > 0.5:  # or they are of two targets
                            after_ns, bearing = stamp_ns, sphere.normalize(between)
                    break
                after_ns, bearing = before_ns, np.array(before)
            gaps = ((abs(at_ns - after_ns), distance) for at_ns, distance in self._ranges)
            gap_ns, distance = min(gaps, default=(0, 0.0))
        return TargetSample(after_ns, bearing, distance if gap_ns < _RANGE_NS else 0.0)


def _append(samples: deque, stamp_ns: int, value: object) -> None:
    """Keep the stamps in order: when they step back, what now lies in the future is dropped."""
    while samples and samples[-1][0] >= stamp_ns:
        samples.pop()
    while samples and samples[0][0] < stamp_ns - _SPAN_NS:
        samples.popleft()
    samples.append((stamp_ns, value))
