"""Long computations that can be paused, so that a running node spreads them over its frames."""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar('T')
Work = Generator[None, None, T]  # yields every millisecond or two, and returns its result


def finished(work: Work[T]) -> T:
    """Run it without a pause."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value
