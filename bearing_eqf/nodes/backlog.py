"""When gyro samples come faster than bearings can be published, which to leave unanswered."""

import math

# All in seconds.
OVERLOADED = 0.1  # a wait in the queue that starts the skipping
FRESH = 0.005  # from then on, the longest wait of a sample that is answered
LONGEST_SILENCE = 0.01
CALM = 2.0  # this long without a skip ends the overload
_IDLE = 0.0003  # a gap between two messages that is longer than fetching one takes
_PAUSE = 0.05  # a gap that is longer than being preempted takes
_CLOCK_DRIFT = 1e-3


class Backlog:
    """Integrating a sample costs little beside publishing, so skipping outputs clears the queue.

    The wait is how far the stamps have fallen behind the wall clock since the queue was last seen
    empty. So the two clocks need not agree, and slow or bursty playback is no overload.
    """

    def __init__(self) -> None:
        self._least_lag = math.inf
        self._idle_gaps = 0
        self._finished = self._until = self._answered = -math.inf

    def skips(self, now: float, stamp: float) -> bool:
        """Whether to publish nothing for the message whose handling began at `now`."""
        gap, lag = now - self._finished, now - stamp
        self._idle_gaps = self._idle_gaps + 1 if gap > _IDLE else 0
        if gap > _PAUSE or self._idle_gaps >= 3:
            self._least_lag = lag
        self._least_lag = min(self._least_lag + _CLOCK_DRIFT * gap, lag)
        behind = lag - self._least_lag > (FRESH if now < self._until else OVERLOADED)
        if behind and now - self._answered < LONGEST_SILENCE:
            self._until = now + CALM
            return True
        self._answered = now
        return False

    def finish(self, now: float) -> None:
        """Note that the message is dealt with."""
        self._finished = now
