import os
import signal
import tempfile
from pathlib import Path

import pytest

import rendered

# No test may send DDS traffic off this host. Tests that use ROS also take a domain of their own.
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
if os.environ.get('ROS_DISTRO') == 'humble':
    os.environ['ROS_LOCALHOST_ONLY'] = '1'
os.environ.pop('ROS_STATIC_PEERS', None)

# A shell starts background jobs with Ctrl-C ignored, which the tests' processes would inherit.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def is_live(item):
    return item.get_closest_marker('live') is not None


def pytest_configure(config):
    if not hasattr(config, 'workerinput'):  # xdist's workers inherit the variable
        folder = tempfile.TemporaryDirectory(prefix='bearing_eqf_rendered_')
        config.add_cleanup(folder.cleanup)
        os.environ[rendered.FOLDER] = folder.name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """One worker takes the live tests, and starts first: two at once would starve each other.

    The rest go out file by file, since the tests of a file share their scenes.
    """
    items.sort(key=lambda item: not is_live(item))
    if config.pluginmanager.hasplugin('xdist'):
        for item in items:
            item.add_marker(pytest.mark.xdist_group('live' if is_live(item) else item.path.stem))


def pytest_runtest_setup(item):
    if is_live(item):
        from live import load_own_profile

        load_own_profile()
    elif hasattr(item.config, 'workerinput'):  # live tests run in real time, and these can wait
        os.nice(max(5 - os.nice(0), 0))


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
