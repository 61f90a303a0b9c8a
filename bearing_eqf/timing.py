"""Time spent in each stage, for diagnostics and benchmarks. It never affects a result."""

import time
from collections import defaultdict
from collections.abc import Callable


class Stopwatch:
    """`with stopwatch('flow'): …` adds to `seconds['flow']`. Stages do not nest."""

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self._clock = clock
        self.seconds: dict[str, float] = defaultdict(float)
        self._stage, self._start = '', 0.0

    def __call__(self, stage: str) -> 'Stopwatch':
        self._stage = stage
        return self

    def __enter__(self) -> None:
        self._start = self._clock()

    def __exit__(self, *_: object) -> None:
        self.seconds[self._stage] += self._clock() - self._start
