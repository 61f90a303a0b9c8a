"""Prints problems on standard error. Each kind is printed once, unless another explains it."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr

from bearing_eqf.health import SYMPTOMS, Health, Problem, root_causes


@contextmanager
def report_to_stderr() -> Iterator[Health]:
    """Yield a Health that prints problems as they occur.

    A problem that may be a symptom of another is held back until the end, and printed only if its
    cause was not reported.
    """
    printed: set[str] = set()

    def print_once(problem: Problem) -> None:
        if problem.kind not in printed and problem in root_causes(health.problems.values()):
            from tqdm import tqdm  # the nodes run without it

            printed.add(problem.kind)
            tqdm.write(str(problem), sys.stderr)

    def listen(problem: Problem) -> None:
        if problem.error or problem.kind not in SYMPTOMS:
            print_once(problem)

    health = Health(listen)
    try:
        yield health
    finally:
        for problem in health.problems.values():
            print_once(problem)


@contextmanager
def mute_codecs() -> Iterator[None]:
    """Let only Python write to standard error: libjpeg has a line for each damaged image."""
    with ExitStack() as resources:
        sys.stderr.flush()
        own = resources.enter_context(open(os.dup(2), 'w', 1, errors='backslashreplace'))
        if sys.stderr is sys.__stderr__:
            resources.enter_context(redirect_stderr(own))
        resources.callback(os.dup2, own.fileno(), 2)
        with open(os.devnull, 'w') as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
