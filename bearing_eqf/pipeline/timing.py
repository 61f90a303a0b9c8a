"""CPU time spent in each stage, for diagnostics and benchmarks. It never affects a result."""

import time
from collections import defaultdict


class Stopwatch:
    """`with stopwatch('flow'): …` adds to `seconds['flow']`. Stages do not nest."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._stage, self._start = '', 0.0

    def __call__(self, stage: str) -> 'Stopwatch':
        self._stage = stage
        return self

    def __enter__(self) -> None:
        self._start = time.thread_time()

    def __exit__(self, *_: object) -> None:
        self.seconds[self._stage] += time.thread_time() - self._start
