"""Decides which gyro samples get no output, when they come faster than outputs can be sent."""

import math

# All in seconds.
OVERLOADED = 0.1  # a wait in the queue that starts the skipping
FRESH = 0.005  # from then on, the queue is emptied this often
LONGEST_SILENCE = 0.01
CALM = 2.0  # this long without a skip ends the overload
STALL = 0.05  # so long between two samples is a hiccup, and what queued in it starts no overload


class Backlog:
    """Integrating a sample costs little beside publishing, so skipping outputs clears the queue.

    The wait is how far the stamps have fallen behind the wall clock since the queue was last seen
    empty. So the two clocks need not agree, and slow or bursty playback is no overload.
    """

    def __init__(self) -> None:
        self._least_lag = self._busy_since = math.inf
        self._previous = self._overloaded_until = self._answered = -math.inf

    def skips(self, now: float, stamp: float) -> bool:
        """Whether to publish nothing for the sample whose handling began at `now`."""
        lag, has_stalled, self._previous = now - stamp, now - self._previous > STALL, now
        self._least_lag = lag if has_stalled else min(self._least_lag, lag)
        self._busy_since = min(self._busy_since, now)
        is_overloaded = now < self._overloaded_until or lag - self._least_lag > OVERLOADED
        is_behind = is_overloaded and now - self._busy_since > FRESH
        if is_behind and now - self._answered < LONGEST_SILENCE:
            self._overloaded_until = now + CALM
            return True
        self._answered = now
        return False

    def emptied(self) -> None:
        """Note that no sample is waiting."""
        self._least_lag = self._busy_since = math.inf
