"""The short way to `bearing` must give what the full estimate would."""

import numpy as np
import pytest

from bearing_eqf import Frame
from bearing_eqf.pipeline.interpolator import BearingInterpolator
from bearing_eqf.sim.simulator import GyroSample
from flights import Flight


def compared(flight, blind_from=np.inf):
    """For each gyro sample: whether the parabola was valid, and its error against a poll."""
    pipeline, rows = flight.pipeline, []
    interpolator = BearingInterpolator(pipeline)
    for item in flight.items:
        if isinstance(item, Frame) and flight.time(item.stamp_ns) < blind_from:
            pipeline.add_image(item)
        elif isinstance(item, GyroSample):
            pipeline.add_gyro(item.stamp_ns, item.rate)
            short = interpolator.bearing() if interpolator.is_valid else None
            pipeline.poll()
            target = pipeline.primary.target()
            if short:
                rows.append((1, np.linalg.norm(target.bearing - short) if target else np.inf))
            else:
                rows.append((0, 0))
                interpolator.fit()
    return interpolator, *np.transpose(rows)


def test_it_serves_most_samples_and_keeps_to_the_full_estimate():
    _, held, apart = compared(Flight())
    assert held.mean() > 0.75
    assert apart.max() < 1e-4 and np.median(apart) < 1e-5


def test_it_ends_before_the_target_becomes_unsure():
    flight = Flight({'target.max_sigma': 0.01})
    _, held, apart = compared(flight, blind_from=1.0)
    assert held[205:215].any() and flight.pipeline.primary.target() is None
    assert apart.max() < 1e-3


def test_a_pad_has_none_since_its_origin_is_fitted_at_each_sample():
    flight = Flight({'target.width': 0.2, 'target.height': 0.2})
    _, held, _ = compared(flight)
    assert flight.pipeline.primary.target() and not held.any()


@pytest.mark.parametrize(
    'change',
    [
        lambda pipeline: pipeline.observer.reset(),
        lambda pipeline: pipeline.configure(pipeline.config.updated({'target.ids': [28]})),
    ],
    ids=['reset', 'parameter'],
)
def test_it_ends_at_any_change(change):
    flight = Flight()
    interpolator, _, _ = compared(flight)
    interpolator.fit()
    assert interpolator.is_valid
    change(flight.pipeline)
    assert not interpolator.is_valid
