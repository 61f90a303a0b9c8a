"""Detections and flow that are malformed."""

import numpy as np
import pytest

from bearing_eqf import Bearings, Flow, InputError, Observer
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.events import MAX_FEATURES
from observer_scenes import give, ns

AHEAD = sphere.E3[None]
ONE = np.array([0])


def started():
    observer = Observer()
    observer.add_gyro(ns(0), (0, 0, 0))
    return observer


def test_invalid_and_duplicate_features_are_dropped_and_the_rest_kept():
    observer = started()
    directions = [[0, 0, 1], [np.nan, 0, 1], [0, 0, 0], [0, 1, 0], [1, 0, 0], [np.inf, 0, 0]]
    observer.add_detections(Bearings(ns(0), [5, 1, 2, 3, 3, 4], directions))
    assert observer.estimate().ids.tolist() == [5]
    assert set(observer.health.problems) == {'measured.invalid', 'measured.duplicate'}


_MANY = np.arange(MAX_FEATURES + 1)


@pytest.mark.parametrize(
    'message, kind',
    [
        (Bearings(ns(0), ONE, np.zeros((1, 2))), 'measured.shape'),
        (Bearings(ns(0), ONE, AHEAD, np.ones(2)), 'measured.shape'),
        (Bearings(ns(0), _MANY, AHEAD.repeat(len(_MANY), 0)), 'measured.count'),
        (Flow(ns(0), 0, ONE, AHEAD, AHEAD), 'flow.interval'),
        (Flow(ns(0), 10**7, ONE, AHEAD, np.zeros((2, 3))), 'flow.shape'),
    ],
)
def test_malformed_messages_are_refused_by_kind(message, kind):
    with pytest.raises(InputError) as caught:
        give(Observer(), message)
    assert caught.value.kind == kind


def test_the_caller_may_reuse_its_arrays():
    observer, ids, directions, rate = Observer(), np.array([1]), AHEAD.copy(), np.zeros(3)
    observer.add_detections(Bearings(ns(0), ids, directions))
    observer.add_flow(Flow(ns(0.02), 20_000_000, ids, directions, np.zeros((1, 3)), rate=rate))
    ids[:], directions[:], rate[:] = 7, 1, 1
    for step in range(4):
        observer.add_gyro(ns(0.01 * step), (0, 0, 0))
    observer.estimate().ids[:] = 8
    assert observer.estimate().ids.tolist() == [1]
    np.testing.assert_allclose(observer.estimate().directions, AHEAD, atol=1e-9)
