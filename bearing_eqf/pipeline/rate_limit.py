"""Thins a stream of stamps to a rate."""


class RateLimit:
    """Keeps to the rate on average, also where it does not divide the stream's own."""

    def __init__(self) -> None:
        self._due_ns = 0

    def admits(self, stamp_ns: int, rate: float) -> bool:
        """A rate of 0 admits all."""
        if not rate:
            return True
        period_ns = round(1e9 / rate)
        # A stamp that is less early than this is jitter, and one that is earlier is a jump.
        if period_ns // 20 < self._due_ns - stamp_ns <= 2 * period_ns:
            return False
        self._due_ns = min(max(self._due_ns, stamp_ns - period_ns // 2), stamp_ns + period_ns // 20)
        self._due_ns += period_ns
        return True
