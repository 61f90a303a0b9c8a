import time
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from bearing_eqf.nodes.runtime.starvation import MAX_WORK, Starvation


@pytest.mark.parametrize(
    ('frames', 'is_starved'),
    [
        ([(-0.5, 0.05, 0.005), (0, 0.05, 0.005)], True),
        ([(-5, 0.05, 0.005), (0, 0.5, 0.005)], False),
        ([(-0.5, 0.2, 0.2), (0, 0.2, 0.2)], False),
        ([(-0.001, 0.05, 0.005), (0, 0.05, 0.005)], False),
        ([(-60.5, 0.05, 0.005), (-60, 0.05, 0.005)], False),
    ],
    ids=['repeated waits', 'one stall', 'a slow detector', 'one stall in two threads', 'long ago'],
)
def test_only_repeated_waits_for_the_processor_are_starvation(frames, is_starved):
    starvation, now = Starvation(), time.monotonic()
    for when, elapsed, work in frames:
        starvation.add(now + when, elapsed, work)
    assert starvation.is_starved == is_starved


def starved():
    starvation, now = Starvation(), time.monotonic()
    for when in (-0.5, 0):
        starvation.add(now + 60 + when, 0.05, 0.005)
    return starvation


def test_a_starved_gyro_waits_until_the_frame_is_done(monkeypatch):
    monkeypatch.setattr(time, 'process_time', lambda: 0.0)
    starvation = starved()
    with ThreadPoolExecutor() as threads:
        with starvation.frame():
            gyro = threads.submit(starvation.give_way)
            assert not wait([gyro], 0.05).done
        assert wait([gyro], 60).done


@pytest.mark.parametrize(('make', 'work'), [(Starvation, 0.0), (starved, 2 * MAX_WORK)])
def test_the_gyro_waits_neither_with_time_to_spare_nor_for_a_slow_detector(monkeypatch, make, work):
    starvation, times = make(), iter([0.0])
    monkeypatch.setattr(time, 'process_time', lambda: next(times, work))
    with ThreadPoolExecutor() as threads, starvation.frame():
        assert wait([threads.submit(starvation.give_way)], 60).done
