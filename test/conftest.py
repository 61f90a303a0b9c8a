import os
from pathlib import Path

import pytest

# No test may send DDS traffic off this host. Tests that use ROS also take a domain of their own.
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
if os.environ.get('ROS_DISTRO') == 'humble':
    os.environ['ROS_LOCALHOST_ONLY'] = '1'
os.environ.pop('ROS_STATIC_PEERS', None)


@pytest.fixture(scope='session')
def data():
    """Third-party recordings, which may not be redistributed with the project."""
    default = Path(__file__).resolve().parents[2] / 'shared' / 'data'
    folder = Path(os.environ.get('BEARING_EQF_DATA', default))
    if not folder.is_dir():
        pytest.skip('needs the third-party recordings: set BEARING_EQF_DATA to their folder')
    return folder


@pytest.fixture
def graph():
    """A ROS graph on this host, in a domain of its own."""
    from benchmarks.live.graph import private_graph

    with private_graph() as made:
        yield made


@pytest.fixture(scope='session')
def clip():
    """The simulator's default scene, as a loop that is rendered once."""
    from benchmarks.live.feed import Clip

    return Clip()
