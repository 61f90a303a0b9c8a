"""Problems on standard error: each kind once, and none that another one explains."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr

from bearing_eqf.health import SYMPTOMS, Health, Problem, root_causes


@contextmanager
def telling() -> Iterator[Health]:
    """A Health that speaks at once, but keeps a mere symptom until its cause has had its turn."""
    told: set[str] = set()

    def tell(problem: Problem) -> None:
        if problem.kind not in told and problem in root_causes(health.problems.values()):
            from tqdm import tqdm  # the nodes run without it

            told.add(problem.kind)
            tqdm.write(str(problem), sys.stderr)

    def listen(problem: Problem) -> None:
        if problem.error or problem.kind not in SYMPTOMS:
            tell(problem)

    health = Health(listen)
    try:
        yield health
    finally:
        for problem in health.problems.values():
            tell(problem)


@contextmanager
def codecs_muted() -> Iterator[None]:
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
