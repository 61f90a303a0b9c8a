"""The frames that wait for the gyro to reach their stamps."""

from bisect import insort

from bearing_eqf.camera.frame import Shot, stamp_of
from bearing_eqf.health import Health
from bearing_eqf.observer.timing.clock import GYRO_JUMP_NS

MAX_WAITING_FRAMES = 64


class FrameQueue:
    """Releases frames in the order of their stamps."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._waiting: list[Shot] = []
        self._released_ns = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def is_new(self, stamp_ns: int) -> bool:
        """Whether a frame with this stamp is neither a repeat nor older than one released."""
        return stamp_ns > self._released_ns and stamp_ns not in map(stamp_of, self._waiting)

    def add(self, shot: Shot) -> None:
        insort(self._waiting, shot, key=stamp_of)
        if len(self._waiting) > MAX_WAITING_FRAMES:
            del self._waiting[0]
            self._health.counts['image dropped'] += 1

    def release(self, until_ns: int) -> Shot | None:
        """Remove and return the oldest frame, if its stamp is no later than `until_ns`."""
        if self._waiting and stamp_of(self._waiting[0]) <= until_ns:
            self._released_ns = stamp_of(self._waiting[0])
            return self._waiting.pop(0)
        while self._waiting and stamp_of(self._waiting[-1]) > until_ns + GYRO_JUMP_NS:
            self._waiting.pop()  # it came before the gyro did, and is on another clock
        return None
