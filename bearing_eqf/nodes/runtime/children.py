"""Commands of `bearing-eqf` as child processes."""

import contextlib
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence


@contextlib.contextmanager
def child_processes(commands: Iterable[Sequence[str]]) -> Iterator[list[subprocess.Popen]]:
    """Start each command, and end them all on leaving."""
    children = []
    try:
        for words in commands:
            children.append(subprocess.Popen([sys.executable, '-m', 'bearing_eqf', *words]))
        yield children
    finally:
        for child in children:
            child.terminate()
        for child in children:
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()
