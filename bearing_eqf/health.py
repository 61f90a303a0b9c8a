"""What went wrong and how often: the one account behind logs, diagnostics and replay warnings."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass


class InputError(ValueError):
    """Input that cannot be used. The text names the cause and the remedy.

    `kind` is a short stable key, such as 'image.short_buffer', under which repeats are counted.
    """

    def __init__(self, message: str, kind: str = 'input') -> None:
        super().__init__(message)
        self.kind = kind


@dataclass(frozen=True)
class Problem:
    """The newest report of one kind of fault, and how many there have been."""

    kind: str
    message: str
    count: int
    error: bool


class Health:
    """Counts events and keeps the newest report of each kind of fault."""

    def __init__(self, listener: Callable[[Problem], None] | None = None) -> None:
        self.counts: Counter[str] = Counter()
        self.problems: dict[str, Problem] = {}
        self._listener = listener

    def report(self, kind: str, message: str, error: bool = False) -> None:
        """Record a fault. `error` marks one that needs the user before the output is of use."""
        earlier = self.problems.get(kind)
        problem = Problem(kind, message, earlier.count + 1 if earlier else 1, error)
        self.problems[kind] = problem
        if self._listener:
            self._listener(problem)
