"""The examples, where MuJoCo can render."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip('rclpy', reason='needs ROS 2: source it, or use `make test`')
pytestmark = [
    pytest.mark.live,
    pytest.mark.alone,
    pytest.mark.skipif(not importlib.util.find_spec('mujoco'), reason='needs MuJoCo: `make land`'),
]


def output_of(*words):
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, '-m', *words], capture_output=True, text=True, cwd=root)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_vehicle_lands_on_the_pad():
    assert float(re.search(r'Flight 0: (\S+) cm', output_of('examples.land'))[1]) < 15


def test_the_head_follows_better_than_on_held_detections():
    text = output_of('examples.follow', '--seconds', '5')
    ours, *held = map(float, re.findall(r'\| (\d+\.\d+) \|', text))
    assert ours < min(held) / 2
