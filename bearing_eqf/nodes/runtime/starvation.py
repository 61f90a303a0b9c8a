"""Notices that other programs leave this process too little of the processor."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator

# All in seconds.
LONG_WAIT = 0.015  # for the processor, within the work on one message
REPEAT = 1.0  # a second such wait within this time is no accident
HOLD = 3.0  # for which the starvation is then taken to last
MAX_WORK = 0.03  # on one frame: a slower detector must not hold the gyro up
_RECHECK = 0.1  # how often a thread that gives way looks at the frame's work again


class Starvation:
    """On a crowded core, each switch between two threads costs a turn of every other program.

    A frame then takes tenths of a second if the gyro's thread keeps interrupting it. Bearings would
    come as often as ever, but from old images. So a starved process finishes each frame first.
    """

    def __init__(self) -> None:
        self._waited = self._until = -math.inf
        self._frame_began: float | None = None  # in processor time, while a frame is in hand
        self._finished = threading.Event()

    @property
    def is_starved(self) -> bool:
        return time.monotonic() < self._until

    def add(self, now: float, elapsed: float, work: float) -> None:
        """Note a message that took `elapsed`, while the whole process ran for only `work`."""
        began = now - elapsed
        if elapsed - work > LONG_WAIT and began >= self._waited:  # two threads see the same wait
            if began - self._waited < REPEAT:
                self._until = now + HOLD
            self._waited = now

    @contextlib.contextmanager
    def frame(self) -> Iterator[None]:
        """Surround the work on one frame."""
        self._finished.clear()
        self._frame_began = time.process_time()
        try:
            yield
        finally:
            self._frame_began = None
            self._finished.set()

    def give_way(self) -> None:
        """While starved, block another thread until the frame in hand is done."""
        while self.is_starved and (began := self._frame_began) is not None:
            if time.process_time() - began > MAX_WORK or self._finished.wait(_RECHECK):
                return
