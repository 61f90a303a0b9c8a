import itertools

import cv2
import numpy as np
import pytest

from bearing_eqf.camera.frame import Frame
from bearing_eqf.config import Config
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import InputError
from bearing_eqf.sim.detector import SlowDetector
from bearing_eqf.sim.renderer import LANDSCAPE_DISTANCE
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import GyroSample, Simulator, Truth

STILL = {'shake': 0, 'camera_motion': 0, 'target_motion': 0}


def items(simulator, kind):
    return [item for _, item in simulator.events(kind is Frame) if isinstance(item, kind)]


def frames(**fields):
    """The simulator, and each frame with the true pixels of the features."""
    simulator = Simulator(Scenario(imu_rate=1, **fields))
    return simulator, [
        (frame, simulator.camera.project(simulator.truth(frame.stamp_ns).directions))
        for frame in items(simulator, Frame)
    ]


def markers(gray):
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    if hasattr(cv2.aruco, 'ArucoDetector'):
        corners, ids, _ = cv2.aruco.ArucoDetector(dictionary).detectMarkers(gray)
    else:
        corners, ids, _ = cv2.aruco.detectMarkers(gray, dictionary)
    return {} if ids is None else dict(zip(ids.ravel().tolist(), corners, strict=True))


def redness(frame):
    _, green, red = frame.bgr.astype(float).transpose(2, 0, 1)
    return ((red - green - 60) / 130).clip(0, 1)


@pytest.mark.parametrize(
    'fields', [{}, {'initial_rotation': (0.2, -0.4, 1.0)}, {'width': 1281, 'height': 721}]
)
def test_marker_corners_are_where_the_truth_says(fields):
    simulator, shots = frames(duration=2, frame_rate=4, **fields)
    assert simulator.goal_bearings().ids.tolist() == [28, 29, 30, 31]
    errors = []
    for frame, pixels in shots:
        corners = markers(frame.gray)[7].reshape(4, 1, 2)
        corners = cv2.cornerSubPix(frame.gray, corners, (5, 5), (-1, -1), (3, 50, 1e-3))
        errors.append(corners[:, 0] - pixels)
    # The detector pulls every blurred corner inwards, which cancels in the mean of the four.
    assert np.abs(errors).max() < 0.45
    assert np.sqrt((np.mean(errors, axis=1) ** 2).mean()) < 0.05


def test_a_blurred_ball_is_centred_on_the_truth_at_mid_exposure():
    fields = {'target': 'ball', 'duration': 2, 'frame_rate': 4, 'shake': 2, 'pixel_noise': 0}
    _, shots = frames(exposure=0.01, **fields)
    for frame, pixels in shots:
        moments = cv2.moments(redness(frame))
        centre = np.array([moments['m10'], moments['m01']]) / moments['m00']
        assert np.abs(centre - pixels).max() < 0.25


def test_exposure_blurs_target_and_background():
    fields = {'duration': 0.01, 'shake': 3, 'pixel_noise': 0}
    shots = [frames(exposure=exposure, **fields)[1][0] for exposure in (0, 0.02)]
    x, y = shots[0][1].mean(0).astype(int)
    for window in (np.s_[y - 30 : y + 30, x - 30 : x + 30], np.s_[:, :150]):
        sharp, blurred = (cv2.Laplacian(shot[0].gray[window], cv2.CV_32F).std() for shot in shots)
        assert blurred < 0.7 * sharp


def test_the_background_moves_as_a_distant_world_does():
    simulator, shots = frames(duration=0.06, hidden=(0, 1), camera_motion=3, exposure=0)
    (first, _), (second, _) = shots
    start, end = simulator.pose(first.stamp_ns), simulator.pose(second.stamp_ns)
    pixels = cv2.goodFeaturesToTrack(first.gray[:, :700], 60, 0.01, 15)
    tracked = cv2.calcOpticalFlowPyrLK(first.gray, second.gray, pixels, None)[0][:, 0]
    rays = simulator.camera.unproject(pixels[:, 0])
    expected = simulator.camera.project(end.to_body(start.to_world(rays * LANDSCAPE_DISTANCE)))
    assert np.median(np.linalg.norm(tracked - expected, axis=1)) < 0.12


def test_an_undecodable_marker_keeps_its_corners():
    (plain, pixels), (spoilt, _) = (
        frames(duration=0.01, undecodable=interval)[1][0] for interval in (None, (0, 1))
    )
    assert list(markers(plain.gray)) == [7]
    assert not markers(spoilt.gray)
    for x, y in pixels.astype(int):
        window = np.s_[y - 10 : y + 11, x - 10 : x + 11]
        np.testing.assert_array_equal(plain.gray[window], spoilt.gray[window])


@pytest.mark.parametrize('cause', ['hidden', 'occluder'])
def test_the_truth_knows_when_the_target_is_covered(cause):
    fields = {'target': 'ball', 'duration': 1.6, 'frame_rate': 10, cause: (0.25, 1.35)}
    truths = items(Simulator(Scenario(imu_rate=10, **fields)), Truth)
    _, shots = frames(**fields)
    seen = [redness(frame)[round(y), round(x)] > 0.5 for frame, ((x, y),) in shots]
    assert seen == [truth.detectable[0] for truth in truths]
    assert seen[0] and seen[-1] and not redness(shots[8][0]).any()


@pytest.mark.parametrize('target', ['aruco', 'ball', 'poster'])
def test_parameters_are_accepted_and_the_goal_is_the_view_at_rest(target, tmp_path):
    simulator, shots = frames(target=target, duration=0.01, width=160, height=120, **STILL)
    config = Config().updated(simulator.parameters(tmp_path))
    if target == 'poster':
        assert cv2.imread(config.detector.template.file).std() > 30
    assert config.imu.rotation_to_camera == simulator.rotation_to_camera
    goal = simulator.camera.project(simulator.goal_bearings().directions)
    np.testing.assert_allclose(shots[0][1], goal)


def test_events_come_in_arrival_order_and_follow_from_the_seed():
    def run(seed):
        return list(Simulator(Scenario(seed, 0.2, width=160, height=120)).events())

    events = run(0)
    arrivals = [arrival for arrival, _ in events]
    assert arrivals == sorted(arrivals)
    for kind, count, delay_ms in [(Frame, 6, 25), (GyroSample, 40, 1), (Truth, 40, 1)]:
        delays = [arrival - item.stamp_ns for arrival, item in events if isinstance(item, kind)]
        np.testing.assert_allclose(delays, [delay_ms * 1e6] * count, atol=1)
    for kind, name in [(Frame, 'gray'), (GyroSample, 'rate')]:
        first, again, other = (
            [getattr(item, name) for _, item in stream if isinstance(item, kind)]
            for stream in (events, run(0), run(1))
        )
        assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize('seed', range(3))
def test_the_shake_has_its_rate_and_the_target_stays_in_view(seed):
    simulator = Simulator(Scenario(seed, imu_rate=25))
    rates = np.array([sample.rate for sample in items(simulator, GyroSample)])
    assert np.sqrt((rates**2).sum(1).mean()) == pytest.approx(1, rel=0.05)
    assert all(len(truth.bearings.ids) == 4 for truth in items(simulator, Truth))


def test_the_gyro_has_its_bias_and_noise():
    scenario = Scenario(duration=2, **STILL)
    rates = np.array([sample.rate for sample in items(Simulator(scenario), GyroSample)])
    np.testing.assert_allclose(rates.mean(0), scenario.gyro_bias, atol=5e-4)
    np.testing.assert_allclose(rates.std(0), scenario.gyro_noise * 200**0.5, rtol=0.15)


def test_the_gyro_senses_shake_and_commands():
    simulator = Simulator(Scenario(duration=1, gyro_noise=0, gyro_bias=(0, 0, 0)))
    mounting, rng = so3.from_quaternion_xyzw(simulator.rotation_to_camera), np.random.default_rng(0)
    samples = []
    for _, item in simulator.events(render=False):
        if isinstance(item, GyroSample):
            samples.append(item)
            simulator.command(rng.normal(size=3), rng.normal((0.5, -1, 0.3), 0.3))
    attitude = simulator.pose(samples[0].stamp_ns).rotation
    for before, after in itertools.pairwise(samples):
        attitude = attitude @ so3.exp(mounting @ (before.rate + after.rate) * 0.0025)
    assert np.linalg.norm(so3.log(attitude.T @ simulator.pose(after.stamp_ns).rotation)) < 1e-3


def test_a_command_acts_through_the_lag_and_leaves_the_past_alone():
    simulator = Simulator(Scenario(duration=0.3, initial_rotation=(0, np.pi / 2, 0), **STILL))
    start_ns = simulator.start_ns + 101_000_000
    for arrival_ns, _ in simulator.events(render=False):
        if arrival_ns == start_ns:
            simulator.command((0, 0, 2), (0, 0, 0))
    for elapsed in (-0.05, 0, 0.03, 0.15):
        travel = 2 * (elapsed - 0.03 * (1 - np.exp(-elapsed / 0.03))) if elapsed > 0 else 0
        position = simulator.pose(start_ns + round(elapsed * 1e9)).position
        np.testing.assert_allclose(position, [travel, 0, 0], atol=1e-9)
    with pytest.raises(InputError, match='finite'):
        simulator.command((0, 0, np.nan), (0, 0, 0))


def test_an_endless_run_forgets_its_distant_past():
    simulator = Simulator(Scenario(duration=np.inf, imu_rate=2))
    simulator.command((0, 0, 0), (0, 1, 0))
    *_, (arrival_ns, _) = itertools.islice(simulator.events(render=False), 200)
    assert len(simulator.truth(arrival_ns - 15 * 10**9).ids) == 4
    with pytest.raises(InputError, match='forgotten'):
        simulator.truth(simulator.start_ns)


@pytest.mark.parametrize(
    'fields',
    [
        {'target': 'cat'},
        {'width': 0},
        {'width': 752.5},
        {'duration': np.nan},
        {'frame_rate': 'fast'},
        {'hidden': (2, 1)},
        {'gyro_bias': (0, 0)},
        {'gyro_bias': (1, [2], 3)},
        {'target': {'a': 1}},
        {'trajectory': 3},
        {'color': 3},
    ],
)
def test_a_bad_scenario_is_refused_by_name(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Scenario(**fields)


def test_the_slow_detector_has_its_rate_delay_noise_outliers_and_outages():
    simulator = Simulator(Scenario(duration=20, imu_rate=25, undecodable=(4.9, 5.9)))
    detector = SlowDetector(outlier_share=0.3, outages=[(1.9, 2.9)])
    ticks, errors = [], []
    for truth in items(simulator, Truth):
        for arrival_ns, found in detector.step(truth):
            assert truth.stamp_ns == arrival_ns == found.stamp_ns + 120_000_000
            ticks.append((found.stamp_ns - simulator.start_ns) / 2e8)
            errors += list(
                sphere.angle(found.directions, simulator.truth(found.stamp_ns).directions)
            )
    assert ticks == [*range(10), *range(15, 25), *range(30, 100)]
    inliers = np.array([error for error in errors if error < 0.01])
    assert len(inliers) / len(errors) == pytest.approx(0.7, abs=0.07)
    assert np.sqrt((inliers**2).mean() / 2) == pytest.approx(0.002, rel=0.1)
