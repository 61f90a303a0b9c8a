"""Decides when an output is due, and which stamp it carries."""

from bearing_eqf.pipeline.rate_limit import RateLimit

_MIN_STEP_NS = 1000


class OutputClock:
    """Output stamps never run backwards, even when a new time offset sets the present back."""

    def __init__(self) -> None:
        self.now_ns = 0  # the present at the newest output
        self._stamp_ns = 0
        self._limit = RateLimit()

    def advance(self, now_ns: int, max_rate: float) -> int | None:
        """Return the stamp of the output for this present, or None if no output is due."""
        if now_ns == self.now_ns or not self._limit.admits(now_ns, max_rate):
            return None
        step_ns, self.now_ns = now_ns - self.now_ns, now_ns
        if now_ns > self._stamp_ns:
            self._stamp_ns = now_ns
        else:  # the stamps go at half speed until the present has caught up with them
            self._stamp_ns += max(step_ns // 2, _MIN_STEP_NS)
        return self._stamp_ns
