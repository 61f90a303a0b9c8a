import cv2
import numpy as np
import pytest

from bearing_eqf import Bearings, Camera, Config, Frame, Pipeline, Status
from bearing_eqf.flow import patches
from bearing_eqf.flow.patches import Patch
from bearing_eqf.geometry import so3, sphere
from benchmarks.recorder import Recorder
from flights import Flight

SAME = [[1.0, 0.0], [0.0, 1.0]]
MS = 10**6


def texture(seed=0, shape=(240, 320)):
    rng = np.random.default_rng(seed)
    layers = [cv2.GaussianBlur(rng.normal(size=shape), (0, 0), size) for size in (1.5, 4, 10)]
    return np.clip(128 + 22 * sum(layer / layer.std() for layer in layers), 0, 255).astype(np.uint8)


def shifted(image, x, y):
    move = np.array([[1, 0, x], [0, 1, y]], float)
    return cv2.warpAffine(image, move, image.shape[::-1], flags=cv2.INTER_CUBIC)


def follow(earlier, later, start=(150.3, 120.6)):
    return patches.track(earlier, later, [Patch(list(start), list(start), SAME)], 15)[0]


@pytest.mark.parametrize('shift', [(0.375, -0.25), (5.5, 3.25), (-31.25, 22.0)])
def test_a_patch_is_found_however_far_off_the_guess_is(shift):
    match = follow(texture(), shifted(texture(), *shift))
    assert np.subtract(match.end, (150.3, 120.6)) == pytest.approx(shift, abs=0.06)
    assert match.sigma < 0.2


def test_a_change_of_exposure_is_no_motion():
    match = follow(texture(), (0.7 * texture() + 60).astype(np.uint8))
    assert match.end == pytest.approx((150.3, 120.6), abs=0.15)
    assert match.sigma < 0.2


def test_many_patches_each_get_their_own_match():
    starts = np.random.default_rng(0).uniform((30, 30), (290, 210), (70, 2))
    wanted = [Patch(start, start, SAME) for start in starts.tolist()]
    matches = patches.track(texture(), shifted(texture(), 1, -0.5), wanted, 15)
    assert np.abs([m.end for m in matches] - starts - (1, -0.5)).max() < 0.15


def test_blank_blurred_changed_and_one_dimensional_patches_give_nothing():
    def noisy(image, seed):
        noise = np.random.default_rng(seed).normal(0, 2, (240, 320))
        return (image + noise).astype(np.uint8)

    smeared = cv2.blur(texture(), (61, 61))
    edge = np.where(np.arange(320) < 150, 40, 200).astype(np.uint8) + np.zeros((240, 1), np.uint8)
    pairs = {
        'blank': (np.full_like(smeared, 90),) * 2,
        'noise': (noisy(90, 1), noisy(90, 2)),
        'blurred': (texture(), noisy(smeared, 1)),
        'another scene': (texture(), texture(1)),
        'a straight edge': (edge, edge),
    }
    assert [name for name, pair in pairs.items() if follow(*pair).sigma < np.inf] == []


def flow_errors(flight):
    errors = np.concatenate([flow.velocity - flight.true_velocity(flow) for flow in flight.flows])
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(('shake', 'limit'), [(1, 0.01), (5, 0.04)])
def test_pure_rotation_gives_no_velocity(shake, limit):
    still = {'camera_motion': 0, 'target_motion': 0, 'gyro_bias': (0, 0, 0)}
    flight = Flight(shake=shake, duration=1, **still).play()
    velocity = np.concatenate([flow.velocity for flow in flight.flows])
    assert len(velocity) > 0.9 * 4 * 29
    assert np.sqrt(np.mean(velocity**2)) < limit


def test_a_moving_target_gives_its_true_velocity():
    flight = Flight(gyro_bias=(0, 0, 0)).play()
    assert np.sqrt(np.mean(np.square([flow.velocity for flow in flight.flows]))) > 0.06
    assert flow_errors(flight) < 0.006


def test_flow_stops_while_the_image_is_blank_and_resumes():
    flight = Flight(gyro_bias=(0, 0, 0))

    def edit(frame):
        dark = 0.8 <= flight.time(frame.stamp_ns) < 1.1
        return Frame(frame.stamp_ns, frame.gray * (not dark))

    times = np.array([flight.time(flow.stamp_ns) for flow in flight.play(edit).flows])
    assert not ((times >= 0.8) & (times < 1.1)).any()
    assert (times > 1.1).sum() >= 25
    assert (flight.between(1.0, 1.1)[2] == Status.COASTING).all()


@pytest.mark.parametrize('mode', ['riccati', 'paper'])
def test_flow_carries_a_marker_that_cannot_be_decoded(mode):
    scene = {'width': 752, 'height': 480, 'duration': 3.5, 'undecodable': (1.5, 3.0)}
    flight = Flight({'observer.mode': mode}, shake=1, image_delay=0.025, **scene).play()
    assert not any(len(m.ids) for m in flight.measured if 1.5 <= flight.time(m.stamp_ns) < 3)
    statuses = flight.between(1.8, 3.0)[2]
    assert len(statuses) == 4 * 240
    assert (statuses == Status.FLOW).all()
    assert flight.rms() < 0.3
    assert flight.rms(1.5, 3.0) < 0.3


def test_flow_holds_through_a_violent_shake():
    flight = Flight(shake=4, undecodable=(0.7, 1.7)).play()
    assert flight.rms(0.7, 1.7) < 0.3


def carried_away(flight, start=0.3):
    """The share of the outputs that are off by over 2°, and by over five times their sigma."""
    errors, sigmas, _ = flight.between(start)
    return np.mean(errors > np.maximum(2, 5 * sigmas))


@pytest.mark.parametrize('seed', [0, 1])
def test_the_background_does_not_keep_a_small_target(seed):
    scene = {'target': 'ball', 'duration': 4, 'seed': seed}
    flight = Flight({'detector.max_rate': 5}, **scene).play()
    blind = Flight({'detector.max_rate': 5, 'flow.enabled': False}, **scene).play()
    assert carried_away(flight) < 0.1
    assert flight.rms(2.0) < 1.5 * blind.rms(2.0)


@pytest.mark.parametrize(
    ('target', 'seed'), [('aruco', 0), ('aruco', 1), ('aruco', 5), ('ball', 1)]
)
def test_an_occluder_does_not_take_the_feature_along(target, seed):
    flight = Flight(target=target, seed=seed, duration=3.6, occluder=(1, 3)).play()
    assert not any(1.8 < flight.time(flow.stamp_ns) < 2.2 for flow in flight.flows)
    assert carried_away(flight) < 0.03
    assert flight.rms(3.3) < 0.5


def test_a_late_first_detection_is_followed_from_its_own_frame():
    flight = Flight({'detector.type': 'none'}, gyro_bias=(0, 0, 0))
    first = flight.simulator.truth(flight.simulator.start_ns + 200 * MS)

    def detect(truth):
        if truth.stamp_ns == first.stamp_ns + 600 * MS:
            flight.pipeline.add_detections(first)

    flight.play(on_truth=detect)
    assert flight.flows[0].stamp_ns - flight.flows[0].interval_ns == first.stamp_ns
    assert flight.rms(0.8, 1.2) < 0.2


def test_a_turning_fisheye_gives_no_velocity_far_off_its_axis():
    camera = Camera(400, 400, 110, 110, 199.5, 199.5, 'equidistant', (0.02, -0.004, 0, 0))
    rays = camera.unproject(np.mgrid[:400, :400][::-1].reshape(2, -1).T).reshape(400, 400, 3)
    world, rate = texture(shape=(800, 800)), np.array([0.2, -0.3, 1.5])
    config = Config().updated({'detector.type': 'none', 'imu.rotation_to_camera': [0, 0, 0, 1]})
    recorder = Recorder()
    pipeline, flows = Pipeline(config, camera, listener=recorder), recorder.messages
    points = sphere.normalize(np.array([[0.1, 0, 1], [1, 0.3, 0.5], [0.7, 0.7, -0.05]]))
    for step in range(61):
        stamp_ns, attitude = 10**9 + 5 * MS * step, so3.exp(rate * 0.005 * step)
        pipeline.add_gyro(stamp_ns, rate)
        if step % 6 == 0:
            seen = np.nan_to_num(rays @ attitude.T)
            places = np.float32(400 + 220 * seen[..., :2] / (1 + seen[..., 2:]))
            pipeline.add_image(Frame(stamp_ns, cv2.remap(world, places, None, cv2.INTER_LINEAR)))
        if step == 0:
            pipeline.add_detections(Bearings(stamp_ns, np.arange(3), points))
    assert [len(flow.ids) for flow in flows[1:]] == [3] * 10
    assert np.abs([flow.velocity for flow in flows[1:]]).max() < 0.06
    assert np.degrees(sphere.angle(pipeline.poll().directions, points @ attitude)).max() < 0.3


@pytest.mark.parametrize(
    'camera',
    [
        Camera(640, 480, 400, 410, 320, 240, 'plumb_bob', (-0.28, 0.07, 0.001, -0.002, 0)),
        Camera(640, 480, 400, 410, 320, 240, rectification=so3.exp((0.1, -0.05, 0.2))),
        Camera(640, 480, 200, 200, 320, 240, 'double_sphere', (-0.2, 0.6)),
    ],
)
def test_the_jacobian_is_that_of_the_projection(camera):
    rays = sphere.normalize(np.random.default_rng(0).uniform((-1, -1, 1), (1, 1, 2), (20, 3)))
    rays[0] = 0, 0, -1
    pixels, jacobians = camera.linearize(rays)
    nudged = np.stack([camera.project(rays + 1e-6 * axis) for axis in np.eye(3)], -1)
    assert np.isnan(pixels[0]).all()
    np.testing.assert_allclose(pixels, camera.project(rays), atol=1e-8)
    np.testing.assert_allclose(jacobians, (nudged - pixels[..., None]) / 1e-6, atol=0.02)
