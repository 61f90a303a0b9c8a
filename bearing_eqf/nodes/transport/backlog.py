"""When gyro samples come faster than bearings can be published, which to leave unanswered."""

import math

# All in seconds.
OVERLOADED = 0.1  # a wait in the queue that starts the skipping
FRESH = 0.005  # from then on, the longest wait of a sample that is answered
LONGEST_SILENCE = 0.01
CALM = 2.0  # this long without a skip ends the overload
STALL = 0.05  # so long between two samples is a hiccup, and what queued in it starts no overload


class Backlog:
    """Integrating a sample costs little beside publishing, so skipping outputs clears the queue.

    The wait is how far the stamps have fallen behind the wall clock since the queue was last seen
    empty. So the two clocks need not agree, and slow or bursty playback is no overload.
    """

    def __init__(self) -> None:
        self._least_lag = self._since_stall = math.inf  # the latter is the least since a stall
        self._before = self._until = self._answered = -math.inf

    def skips(self, now: float, stamp: float) -> bool:
        """Whether to publish nothing for the sample whose handling began at `now`."""
        lag, has_stalled, self._before = now - stamp, now - self._before > STALL, now
        self._least_lag = min(self._least_lag, lag)
        self._since_stall = lag if has_stalled else min(self._since_stall, lag)
        is_overloaded = now < self._until or lag - self._since_stall > OVERLOADED
        behind = is_overloaded and lag - self._least_lag > FRESH
        if behind and now - self._answered < LONGEST_SILENCE:
            self._until = now + CALM
            return True
        self._answered = now
        return False

    def emptied(self) -> None:
        """Note that no sample is waiting."""
        self._least_lag = self._since_stall = math.inf
