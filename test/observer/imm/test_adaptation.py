"""What mode `riccati` finds out by itself: noise, sizes, and what to trust."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf import Bearings, Config, InputError, Observer
from bearing_eqf.geometry import so3, sphere
from observer_scenes import NOISE, Scene, ns, undeclared, without

ONE = np.array([0])


@pytest.mark.parametrize(
    ('noise', 'size'), [(0.001, None), (0.02, None), (0.004, 0.2), (0.02, 0.1)]
)
def test_noise_that_is_not_given_is_learnt(noise, size):
    scene = Scene(duration=8, count=12)
    others, seen = scene.gyro() + scene.flow(), undeclared(scene.detections(2, noise=noise), size)
    learnt = scene.run(others + seen).between(5)
    told = scene.run(others + seen, {'observer.bearing_noise': noise}).between(5)
    assert learnt.rms < 1.3 * told.rms
    assert np.median(learnt.sigma / told.sigma) == pytest.approx(1, abs=0.3)
    assert not learnt.observer.health.problems


@pytest.mark.parametrize('mode', ['riccati', 'paper'])
@pytest.mark.parametrize(
    ('given', 'own', 'wanted'), [(0, None, 0.01), (0.03, None, 0.03), (0.03, 0.004, 0.004)]
)
def test_the_noise_of_a_box_starts_from_its_size_unless_it_is_given(mode, given, own, wanted):
    values = {'imu.enabled': False, 'observer.mode': mode, 'observer.bearing_noise': given}
    observer = Observer(Config().updated(values))
    observer.add_detections(Bearings(ns(0), ONE, sphere.E3[None], own, np.array([[0.1, 0.4]])))
    assert observer.estimate().sigma == pytest.approx([wanted])


@pytest.mark.parametrize('mode', ['riccati', 'paper'])
def test_a_size_is_smoothed_and_follows_a_target_that_approaches(mode):
    observer = Observer(Config().updated({'imu.enabled': False, 'observer.mode': mode}))
    rng, errors = np.random.default_rng(0), []
    for time in np.arange(120) / 30:
        size = np.array([[0.05, 0.1]]) * np.exp(0.05 * time)
        noisy = size * np.exp(0.1 * rng.normal(size=2))
        observer.add_detections(Bearings(ns(time), ONE, sphere.E3[None], None, noisy))
        errors.append(np.log(observer.estimate().size / size))
    assert np.sqrt(np.mean(np.square(errors[15:]))) < 0.04


@pytest.mark.parametrize('size', [[0, 0], [np.nan, 0.1], [-0.1, 0.1]])
def test_a_size_that_is_none_makes_a_point(size):
    observer = Observer(Config().updated({'imu.enabled': False}))
    observer.add_detections(Bearings(ns(0), ONE, sphere.E3[None], None, np.array([size])))
    assert observer.estimate().size.tolist() == [[0, 0]]
    with pytest.raises(InputError, match='a width and a height'):
        observer.add_detections(Bearings(ns(1), ONE, sphere.E3[None], None, np.array([0.1])))


@pytest.mark.parametrize('mode', ['riccati', 'paper'])
def test_flow_that_is_measured_again_replaces_the_first(mode):
    scene = Scene(duration=2)
    sound, others = scene.flow(), scene.gyro() + scene.detections()
    first = [(at - 1, dataclasses.replace(flow, velocity=-flow.velocity)) for at, flow in sound]
    a, b = (
        scene.run(others + flows, {'observer.mode': mode}).observer.estimate()
        for flows in (sound, first + sound)
    )
    np.testing.assert_allclose(a.directions, b.directions, atol=1e-12)


def test_a_box_whose_flow_runs_away_falls_back_on_its_detections():
    scene = Scene(duration=6, count=6, speed=0.01)
    swept = scene.world @ so3.exp(0.2 * np.sin(2 * scene.times)[:, None] * (0, 1, 0))
    seen = undeclared(scene.detections(), size=0.1)
    log = scene.run(scene.gyro() + scene.flow(world=swept) + seen).between(2)
    assert log.rms < 2 * NOISE * 2**0.5  # the flow is off by 14 times the noise between detections
    assert log.outside < 0.15


@pytest.mark.parametrize(
    ('others_are_seen', 'size', 'flow_until', 'stays'),
    [(True, 1.0, 3, False), (True, 0.01, 2, False), (True, 0.01, 3, True), (False, 1.0, 3, True)],
)
def test_a_box_that_is_missed_among_others_is_lost_if_it_touches_one_or_has_no_flow(
    others_are_seen, size, flow_until, stays
):
    scene = Scene(duration=3, count=2)
    seen = undeclared(scene.detections(), size=size)
    later = [(at, boxes.take(ONE)) for at, boxes in without(seen, 0, 1.9)] * others_are_seen
    log = scene.run(scene.gyro() + without(scene.flow(), flow_until) + without(seen, 1.9) + later)
    assert np.isfinite(log.between(1, 2.3).error).all()
    assert np.isfinite(log.error[-1]).tolist() == [True, stays]


def test_without_flow_points_that_move_together_carry_each_other_through_outliers():
    scene = Scene(duration=8, count=9, speed=0)
    sway = 0.15 * np.sin(scene.times[:, None] * (3.1, 4.3, 0) + (0, 1, 0))
    scene.world = scene.world @ so3.exp(sway)
    seen = scene.detections(2, delay=0.04, noise=0.001, outliers=0.3)
    together = scene.run(scene.gyro() + seen).between(1)
    apart = [(at, points.take(np.array([row]))) for at, points in seen for row in scene.ids]
    alone = scene.run(scene.gyro() + apart).between(1)
    assert np.nanquantile(together.error, 0.95) < 0.6 * np.nanquantile(alone.error, 0.95)


@pytest.mark.parametrize(('angle', 'rejected'), [(0.05, 0), (0.5, 4)])
def test_a_box_is_an_outlier_only_if_it_does_not_overlap_the_expected_one(angle, rejected):
    scene = Scene(duration=4, count=4, speed=0.01)
    seen = undeclared(scene.detections(), size=0.15)
    at, boxes = seen[15]
    shifted = sphere.exp(boxes.directions, angle * sphere.frame(boxes.directions)[:, 0])
    seen[15] = at, dataclasses.replace(boxes, directions=shifted)
    health = scene.run(scene.gyro() + scene.flow() + seen).observer.health
    assert health.counts['detections rejected'] == rejected


def test_one_miss_of_a_slow_detector_does_not_lose_a_box():
    scene = Scene(duration=4, count=2)
    seen = undeclared(scene.detections(every=12), size=0.1)
    seen[4] = seen[4][0], seen[4][1].take(ONE)
    assert np.isfinite(scene.run(scene.gyro() + scene.flow() + seen).between(1).error).all()
