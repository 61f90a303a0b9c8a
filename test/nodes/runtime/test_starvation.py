import time

import pytest

from bearing_eqf.nodes.runtime.starvation import Starvation


@pytest.mark.parametrize(
    ('frames', 'is_starved'),
    [
        ([(-0.5, 0.05, 0.005), (0, 0.05, 0.005)], True),
        ([(-5, 0.05, 0.005), (0, 0.5, 0.005)], False),
        ([(-0.5, 0.2, 0.1), (0, 0.2, 0.1)], False),
        ([(-60.5, 0.05, 0.005), (-60, 0.05, 0.005)], False),
    ],
    ids=['repeated waits', 'one stall', 'a slow detector', 'long ago'],
)
def test_only_repeated_waits_for_the_processor_are_starvation(frames, is_starved):
    starvation, now = Starvation(), time.monotonic()
    for when, elapsed, work in frames:
        starvation.add(now + when, elapsed, work)
    assert starvation.is_starved == is_starved
