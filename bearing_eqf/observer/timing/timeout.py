"""Learns when the next message of a stream is overdue."""

import statistics
from collections import deque

FIRST_TIMEOUT_NS, MAX_TIMEOUT_NS = 500_000_000, 1_500_000_000
USUAL_GRACE_NS = 100_000_000  # so that a single miss in a fast stream goes unremarked


class StreamTimeout:
    """`overdue_ns` is the stream's usual delay, plus its period, plus ½ to 1½ periods of grace."""

    def __init__(self) -> None:
        self.overdue_ns = FIRST_TIMEOUT_NS
        self.newest_ns = 0
        self._ages: deque[int] = deque(maxlen=5)

    def add(self, stamp_ns: int, now_ns: int) -> None:
        """Record that a message with this stamp arrived at `now_ns`."""
        if stamp_ns <= self.newest_ns:
            return
        if self.newest_ns:
            period_ns = stamp_ns - self.newest_ns
            grace_ns = min(3 * period_ns // 2, max(period_ns // 2, USUAL_GRACE_NS))
            self._ages.append(now_ns - stamp_ns + period_ns + grace_ns)
            self.overdue_ns = min(statistics.median_low(self._ages), MAX_TIMEOUT_NS)
        self.newest_ns = stamp_ns
