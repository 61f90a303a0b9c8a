"""Mode `riccati`, through the public Observer."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf import Bearings, Config, Flow, Observer, Status
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.imm import modes, motion
from bearing_eqf.observer.timing.timeline import MAX_EVENTS
from bearing_eqf.sim.paper import nees_band
from observer_scenes import NOISE, Scene, give, ns, undeclared, without


def moved(pair, angle):
    """The same detections, each turned by this angle."""
    arrival_ns, seen = pair
    wrong = sphere.exp(seen.directions, angle * sphere.frame(seen.directions)[:, 0])
    return arrival_ns, dataclasses.replace(seen, directions=wrong)


def test_first_detection_initialises_the_track_with_its_own_sigma():
    observer = Observer(Config().updated({'observer.bearing_noise': 0.03}))
    observer.add_gyro(ns(0), (0, 0, 0))
    directions = np.array([[0.0, 0.6, 0.8], [0.0, 0.0, -1.0]])
    observer.add_detections(Bearings(ns(0), np.array([9, 2]), 5 * directions, np.array([0.01, 0])))
    estimate = observer.estimate()
    assert estimate.ids.tolist() == [2, 9]
    np.testing.assert_allclose(estimate.directions, directions[::-1], atol=1e-12)
    np.testing.assert_allclose(estimate.sigma, [0.03, 0.01])
    np.testing.assert_allclose(estimate.covariance[0], np.diag([9e-4, 9e-4, 0]), atol=1e-12)
    assert (estimate.status == Status.DETECTED).all()


def test_with_flow_it_averages_the_detections_and_cancels_the_gyro_bias():
    scene = Scene()
    log = scene.run(scene.gyro(bias=0.08) + scene.flow() + scene.detections()).between(2)
    assert log.rms < 0.6 * NOISE * 2**0.5
    assert log.observer.health.problems == {}


def test_velocity_is_that_of_the_feature_without_the_turn():
    scene = Scene(shake=2)
    estimate = scene.run(scene.gyro() + scene.flow() + scene.detections()).observer.estimate()
    truth = (scene.world[-1] - scene.world[-2]) / 0.01 @ scene.attitude(scene.times[-1:])[0]
    assert np.linalg.norm(estimate.velocity - truth) < 0.3 * np.linalg.norm(truth)
    np.testing.assert_allclose(sphere.dot(estimate.velocity, estimate.directions), 0, atol=1e-12)


def test_turning_every_input_turns_the_output():
    scene, turn = Scene(duration=2), so3.exp([2.0, -1.0, 0.5])
    plain, turned = Observer(), Observer()
    messages = scene.gyro() + scene.flow() + scene.detections(outliers=0.2)
    for _, message in sorted(messages, key=lambda pair: pair[0]):
        give(plain, message)
        if isinstance(message, tuple):
            give(turned, (message[0], turn @ message[1]))
        else:
            names = ['directions'] + ['velocity'] * isinstance(message, Flow)
            changes = {name: getattr(message, name) @ turn.T for name in names}
            give(turned, dataclasses.replace(message, **changes))
    a, b = plain.estimate(), turned.estimate()
    np.testing.assert_allclose(a.directions @ turn.T, b.directions, atol=1e-5)
    np.testing.assert_allclose(a.sigma, b.sigma, rtol=1e-3)


def test_mean_nees_is_in_its_band():
    scene = Scene(count=300)
    log = scene.run(scene.gyro() + scene.flow() + scene.detections()).between(1)
    low, high = nees_band(300)
    assert low < np.mean((log.error / log.sigma) ** 2) < high


@pytest.mark.parametrize('angle', [0.04, 0.3, np.pi])
@pytest.mark.parametrize('repeats', [1, 2])
def test_gate_rejects_an_outlier_even_if_it_comes_twice(angle, repeats):
    scene = Scene(duration=3)
    seen = scene.detections(every=1, delay=0.03)
    seen[50 : 50 + repeats] = [moved(pair, angle) for pair in seen[50 : 50 + repeats]]
    log = scene.run(scene.gyro() + scene.flow() + seen).between(1.9)
    assert log.error.max() < 2 * NOISE
    assert log.observer.health.counts['detections rejected'] == repeats * len(scene.ids)


@pytest.mark.parametrize('angle', [0.03, 0.1, 1.2, np.pi])
@pytest.mark.parametrize('wrong', [1, 25], ids=['first detection', 'sure track'])
@pytest.mark.parametrize('has_flow', [True, False])
def test_escapes_from_any_error(angle, wrong, has_flow):
    scene = Scene(duration=2)
    seen = scene.detections(every=1, delay=0.03)
    seen[:wrong] = [moved(pair, angle) for pair in seen[:wrong]]
    log = scene.run(scene.gyro() + scene.flow() * has_flow + seen)
    fifth_right = 0.04 * (wrong + 4) + 0.04
    assert log.between(fifth_right).rms < (1.5 if has_flow else 2.5) * NOISE


def test_escapes_from_the_exact_antipode():
    observer = Observer(Config().updated({'imu.enabled': False}))
    for frame in range(23):
        direction = sphere.E3 if frame < 20 else -sphere.E3
        observer.add_detections(Bearings(ns(0.03 * frame), np.array([0]), direction[None]))
    np.testing.assert_allclose(observer.estimate().directions[0], -sphere.E3, atol=1e-9)


def test_follows_a_target_that_jumps_with_a_large_sigma_meanwhile():
    scene = Scene()
    scene.world[200:] = scene.world[200:] @ so3.exp([0, 0.15, 0])
    flow = without(scene.flow(), 2, 2.01)
    log = scene.run(scene.gyro() + flow + scene.detections(every=1, delay=0.03))
    assert log.between(2.08, 2.11).sigma.min() > 0.04  # two detections agree against the track
    assert log.between(2.12).error.max() < 5 * NOISE
    assert log.between(3).rms < NOISE


@pytest.mark.parametrize('mode', ['riccati', 'paper'])
def test_late_and_shuffled_messages_give_what_timely_ones_give(mode):
    scene = Scene(duration=3)
    timely = without(scene.flow(delay=0) + scene.detections(2, delay=0, outliers=0.1), 2.05)
    shuffled = [(at + int(scene.rng.uniform(-0.1, 0.9) * 1e9), content) for at, content in timely]
    a, b = (
        scene.run(scene.gyro() + messages, {'observer.mode': mode}).observer.estimate(ns(2.1))
        for messages in (timely, shuffled)
    )
    assert len(a.ids) == len(scene.ids)
    np.testing.assert_allclose(a.directions, b.directions, atol=1e-12)
    np.testing.assert_allclose(a.sigma, b.sigma, atol=1e-12)


def test_a_repeated_message_counts_once():
    scene = Scene(duration=2)
    messages = scene.flow() + scene.detections()
    once, twice = (scene.run(scene.gyro() + messages * copies).between(1) for copies in (1, 2))
    np.testing.assert_allclose(twice.sigma, once.sigma, rtol=0.02)


def test_detections_half_a_second_late_are_as_good_with_flow():
    scene = Scene(duration=5)
    log = scene.run(scene.gyro() + scene.flow() + scene.detections(delay=0.6)).between(3)
    assert log.rms < 0.7 * NOISE * 2**0.5
    assert (log.status == Status.DETECTED).all()


def test_without_flow_the_detections_give_the_velocity():
    scene = Scene(speed=0.5)
    log = scene.run(scene.gyro() + scene.detections(2, delay=0.1, noise=0.001)).between(2)
    held = sphere.angle(scene.world[14:], scene.world[:-14])  # perfect, but 0.14 s old
    assert log.rms < 0.3 * np.sqrt(np.mean(held**2))
    assert log.outside < 0.05


@pytest.mark.parametrize('enabled', [True, False])
def test_without_a_gyro_it_runs_on_flow_at_frame_rate(enabled):
    scene = Scene()
    log = scene.run(scene.flow() + scene.detections(), {'imu.enabled': enabled}).between(2)
    assert not log.observer.clock.gyro_leads
    np.testing.assert_allclose(np.diff(log.times), 0.04)
    assert log.rms < NOISE


@pytest.mark.parametrize('speed', [0.3, 1.0], ids=['slow', 'fast'])
def test_an_occluder_does_not_carry_a_feature_away_with_a_small_sigma(speed):
    scene = Scene(duration=4.5, count=20)
    patches = scene.world.copy()
    own = (scene.world[200] - scene.world[199]) / 0.01
    velocity = sphere.project(scene.world[200], own) + speed * sphere.frame(scene.world[200])[:, 0]
    drift = (scene.times[200:, None, None] - 2) * velocity
    patches[200:] = sphere.exp(scene.world[200], drift)
    flow = without(scene.flow(world=patches), 3) + without(scene.flow(), 0, 3.05)
    log = scene.run(scene.gyro() + flow + without(scene.detections(1, delay=0.03), 2, 3))
    covered = log.between(2.1, 3)
    small = covered.sigma < Config().observer.max_sigma
    assert (covered.error / covered.sigma)[small].max() < 5
    assert log.between(3.2).rms < 1.5 * NOISE


@pytest.mark.parametrize('every', [1, 5])
def test_flow_of_the_background_does_not_hold_back_a_small_target(every):
    scene = Scene(duration=6, count=20)
    target, flow = scene.seen(), []
    for arrival_ns, still in scene.flow(world=np.broadcast_to(scene.world[0], scene.world.shape)):
        # The patch is on the target, but moves as the background there does.
        step = round((still.stamp_ns - ns(0)) * 1e-7)
        earlier = scene.world[step] @ scene.attitude(scene.times[step - 4, None])[0]
        velocity = sphere.log(target[step], earlier) / -0.04
        flow.append(
            (arrival_ns, dataclasses.replace(still, directions=target[step], velocity=velocity))
        )
    others = scene.gyro() + scene.detections(every)
    misled, alone = scene.run(others + flow).between(2), scene.run(others).between(2)
    assert misled.rms < 1.5 * alone.rms
    assert misled.outside < 0.15


def test_a_fast_target_that_bounces_is_followed_on_flow():
    scene = Scene(duration=3, count=4)
    angle = 2 * (0.6 - np.abs(scene.times % 1.2 - 0.6))  # there and back at 2 rad/s
    scene.world = scene.world[0] @ so3.exp(angle[:, None] * (0, 1, 0))
    log = scene.run(scene.gyro() + scene.flow() + scene.detections()).between(0.5)
    assert np.isfinite(log.error).all()
    assert np.median(log.error) < 0.02


def test_sigma_covers_the_error_while_coasting():
    scene = Scene(duration=5, count=40, speed=0.3)
    log = scene.run(scene.gyro() + without(scene.flow() + scene.detections(1), 3.5))
    assert log.between(3.6).outside < 0.1


def test_30_percent_outliers_cost_less_than_twice_the_error():
    scene = Scene(duration=6, count=40)
    clean, dirty = (
        scene.run(scene.gyro() + scene.flow() + scene.detections(2, outliers=share)).between(2)
        for share in (0, 0.3)
    )
    # Three outliers in a line look like a jump, so now and then a feature is misled for a moment.
    per_feature = np.sqrt(np.mean(dirty.error**2, axis=0))
    assert np.quantile(per_feature, 0.9) < 2 * clean.rms
    assert dirty.outside < 0.1


def test_status_and_age_tell_what_a_bearing_rests_on():
    scene = Scene(duration=4)
    flow, seen = without(scene.flow(), 2.5), without(scene.detections(1, delay=0.03), 1.5)
    log = scene.run(scene.gyro() + flow + seen)
    assert (log.between(0.5, 1.5).status == Status.DETECTED).all()
    assert (log.between(1.7, 2.5).status == Status.FLOW).all()
    assert (log.between(2.7, 3).status == Status.COASTING).all()
    silent = log.between(1.6, 3)
    np.testing.assert_allclose(silent.age[:, 0], silent.times - 1.48, atol=1e-6)
    assert (np.diff(log.between(2.7, 3).sigma, axis=0) > 0).all()


@pytest.mark.parametrize('limit', [{'observer.max_age': 0.5}, {'observer.max_sigma': 0.02}])
def test_a_lost_feature_is_left_out_and_found_again_under_its_id(limit):
    scene = Scene(duration=4)
    messages = without(scene.flow() + scene.detections(1, delay=0.03), 1, 3)
    log = scene.run(scene.gyro() + messages, limit)
    assert np.isfinite(log.between(0.5, 1.1).error).all()
    assert np.isnan(log.between(2.5, 3).error).all()
    assert log.between(3.2).rms < 1.5 * NOISE


def test_one_detection_finds_a_lost_feature_wherever_it_is():
    scene = Scene(duration=3.5, speed=0.5)
    scene.world[200:] = scene.world[200:] @ so3.exp([0.8, 0, 0])
    log = scene.run(scene.gyro() + without(scene.detections(delay=0.02), 1.5, 3))
    assert log.between(3.03, 3.2).error.max() < 0.2


def test_nothing_is_published_beyond_the_horizon_of_the_model():
    scene = Scene(duration=7, speed=0)
    messages = without(scene.flow() + scene.detections(), 2.5)
    log = scene.run(scene.gyro() + messages, {'observer.max_age': 60, 'observer.max_sigma': 1})
    end = 2.5 + motion.HORIZON_NS * 1e-9
    assert np.isfinite(log.between(end - 0.2, end - 0.1).error).any()
    assert np.isnan(log.between(end).error).all()


def test_reset_forgets_every_feature():
    scene = Scene(duration=1)
    observer = scene.run(scene.gyro() + scene.flow() + scene.detections()).observer
    epoch = observer.epoch
    observer.reset()
    assert (len(observer.estimate().ids), observer.epoch) == (0, epoch + 1)
    observer.add_detections(Bearings(ns(0.99), np.array([3]), -sphere.E3[None]))
    np.testing.assert_allclose(observer.estimate().directions, [-sphere.E3], atol=1e-12)


def test_a_detector_noisier_than_declared_is_reported():
    scene = Scene()
    messages = scene.gyro() + scene.flow() + undeclared(scene.detections(1, noise=0.05))
    health = scene.run(messages, {'observer.bearing_noise': 0.002}).observer.health
    assert 'observer.bearing_noise' in health.problems['measured.rejected'].message


@pytest.mark.filterwarnings('error')
@pytest.mark.parametrize('mode', ['riccati', 'paper'])
@pytest.mark.parametrize('seed', range(2))
def test_output_is_finite_and_the_state_bounded_whatever_comes_in(mode, seed):
    rng = np.random.default_rng(seed)
    observer = Observer(Config().updated({'observer.mode': mode, 'observer.max_sigma': 1}))
    now_ns, published = ns(0), 0

    def wild(shape, lowest, highest):
        values = rng.normal(size=shape) * 10 ** rng.uniform(lowest, highest)
        return np.where(rng.random(shape) < 0.02, rng.choice([np.nan, np.inf, 0]), values)

    for _ in range(300):
        now_ns += int(10 ** rng.uniform(0, 8.3))
        observer.add_gyro(now_ns, rng.normal(size=3) * 10 ** rng.uniform(-3, 1))
        stamp_ns, ids = now_ns - int(10 ** rng.uniform(0, 8)), rng.integers(0, 6, rng.integers(5))
        directions, sigma = sphere.E3 + wild((len(ids), 3), -5, 1), wild(len(ids), -9, 2)
        if rng.random() < 0.5:
            observer.add_detections(Bearings(stamp_ns, ids, directions, sigma))
        else:
            interval_ns, velocity = int(10 ** rng.uniform(4.1, 9)), wild((len(ids), 3), -3, 3)
            observer.add_flow(Flow(stamp_ns, interval_ns, ids, directions, velocity, sigma))
        estimate = observer.estimate()
        assert np.isfinite(observer.forecast(now_ns).variance).all()
        assert np.isfinite(estimate.velocity).all() and (estimate.sigma > 0).all()
        np.testing.assert_allclose(np.linalg.norm(estimate.directions, axis=1), 1)
        published += len(estimate.ids)
    assert published > 300


def test_memory_does_not_grow_with_time():
    scene = Scene(duration=12, count=3)
    observer = scene.run(scene.gyro() + scene.flow() + scene.detections(1, outliers=0.5)).observer
    timeline = observer._timeline
    assert len(timeline._events) < 1.5 * 25 * 3 < MAX_EVENTS
    assert len(observer.gyro._knots) < 3.2 * 100
    assert len(timeline._states) <= len(timeline._events) + 1
    assert {s.tracks.probability.shape for s in timeline._states} == {(3, modes.COUNT)}


@pytest.mark.parametrize('first_ns, second_ns', [(3_000_000, 40_000_000), (250_400_000, 10**9)])
def test_two_predictions_equal_one_over_their_sum(first_ns, second_ns):
    (f1, q1), (f2, q2) = motion.transition(first_ns), motion.transition(second_ns)
    f, q = motion.transition(first_ns + second_ns)
    np.testing.assert_allclose(f2 @ f1, f, atol=1e-6)
    np.testing.assert_allclose((f2 @ q1.reshape(3, 5, 5) @ f2.T).reshape(3, -1) + q2, q, atol=1e-5)


def test_noise_levels_are_the_stationary_variances():
    noise = motion.transition(motion.HORIZON_NS)[1].reshape(3, 5, 5)
    a, u, e = motion.ACCELERATION, motion.VELOCITY, motion.FLOW_BIAS
    stationary = [noise[0, a, a], noise[0, u, u] * motion.DECAY_RATE**2, noise[1, e, e]]
    np.testing.assert_allclose(stationary, 1, rtol=0.01)


def test_in_an_outage_a_poor_match_cannot_carry_a_box_far_away():
    observer, ids, size = Observer(Config().updated({'imu.enabled': False})), np.array([0]), 0.1
    place, sizes = sphere.E3[None], np.full((1, 2), size)
    for frame in range(90):
        stamp_ns, is_outage = 10**9 + frame * 33_000_000, frame >= 60
        velocity = sphere.project(place, np.array([[1.5 * size * is_outage, 0, 0]]))
        place = sphere.exp(place, 0.033 * velocity)
        sigma = np.array([size * (0.15 if is_outage else 0.015) / 0.033])
        observer.add_flow(Flow(stamp_ns, 33_000_000, ids, place, velocity, sigma))
        if frame % 6 == 0 and not is_outage:
            observer.add_detections(Bearings(stamp_ns, ids, place, None, sizes))
    strayed = sphere.angle(observer.estimate().directions, sphere.E3)
    assert strayed < 0.1 * sphere.angle(place, sphere.E3)
