"""Simulated scenes, each rendered once in a test run, whichever test or worker asks first."""

import fcntl
import hashlib
import os
import pickle
from pathlib import Path

from bearing_eqf.sim.simulator import Simulator

FOLDER = 'BEARING_EQF_RENDERED'  # the variable in which conftest.py names this run's folder


def events(scenario):
    """The list of `Simulator(scenario).events()`. Each caller gets a copy of its own."""
    if FOLDER not in os.environ:
        return list(Simulator(scenario).events())
    name = hashlib.sha256(repr(scenario).encode()).hexdigest()
    file = Path(os.environ[FOLDER], name)
    with file.with_suffix('.lock').open('w') as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not file.exists():
            draft = file.with_suffix('.draft')
            draft.write_bytes(pickle.dumps(list(Simulator(scenario).events()), protocol=5))
            draft.rename(file)
    return pickle.loads(file.read_bytes())
