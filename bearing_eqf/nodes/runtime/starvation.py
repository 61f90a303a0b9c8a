"""Notices that other programs leave this process too little of the processor."""

import contextlib
import math
import time
from collections.abc import Iterator

# All in seconds.
LONG_WAIT = 0.02  # for the processor, within the work on one frame
REPEAT = 1.0  # a second such wait within this time is no accident
HOLD = 3.0  # for which the starvation is then taken to last
MAX_WORK = 0.02  # for one frame: a slower detector must never hold the gyro up


class Starvation:
    """On a crowded core, each switch between two threads costs a turn of every other program.

    A frame then takes tenths of a second if the gyro's thread keeps interrupting it. Bearings would
    come as often as ever, but from old images.
    """

    def __init__(self) -> None:
        self._waited = self._until = -math.inf

    @property
    def is_starved(self) -> bool:
        return time.monotonic() < self._until

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Surrounds the work on one frame."""
        wall, work = time.monotonic(), time.thread_time()
        yield
        now = time.monotonic()
        self.add(now, now - wall, time.thread_time() - work)

    def add(self, now: float, elapsed: float, work: float) -> None:
        if elapsed - work > LONG_WAIT and work < MAX_WORK:
            if now - self._waited < REPEAT:
                self._until = now + HOLD
            self._waited = now
