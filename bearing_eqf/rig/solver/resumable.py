"""Long computations that can be paused, so that a running node spreads them over its frames."""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar('T')
Resumable = Generator[None, None, T]  # yields every millisecond or two, and returns its result


def run_to_completion(computation: Resumable[T]) -> T:
    """Run the computation without pausing, and return its result."""
    try:
        while True:
            next(computation)
    except StopIteration as end:
        return end.value
