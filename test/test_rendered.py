"""The scenes that tests share."""

import numpy as np

import rendered
from bearing_eqf import Frame
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator


def pixels(events):
    return np.array([item.gray for _, item in events if isinstance(item, Frame)])


def test_a_scene_is_rendered_once_and_no_test_can_spoil_it(monkeypatch):
    one, other = (Scenario(seed, 0.1, width=64, height=48) for seed in (1, 2))
    wanted = pixels(Simulator(one).events())
    next(item for _, item in rendered.events(one) if isinstance(item, Frame)).gray[:] = 0
    assert not np.array_equal(pixels(rendered.events(other)), wanted)
    monkeypatch.delattr(Simulator, 'events')
    assert np.array_equal(pixels(rendered.events(one)), wanted)
