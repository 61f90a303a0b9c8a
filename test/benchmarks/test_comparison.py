"""The accuracy benchmark: its baselines are what they claim to be, and none sees the future."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf import Bearings, Camera, Config, Flow, InputError
from bearing_eqf.geometry import so3, sphere
from benchmarks import accuracy
from benchmarks.comparison import cases, footage, scoring
from benchmarks.comparison.baselines import BASELINES
from benchmarks.comparison.filters import FIRST_SPEED, Kalman, OneEuro, Reading, follow
from benchmarks.comparison.trial import Detector, Scored, Trial, make_trial

MS = 10**6
START_NS = 10**18
OMEGA = np.array([0.05, -0.1, 1.2])
EKF = {'acceleration': 0.3, 'walk': 0.01, 'fade': 100, 'flow_scale': 1, 'gate': 5, 'patience': 3}


def settings(**values):
    return {name: np.array([[float(value)]]) for name, value in values.items()}


def moving(t):
    """The bearing and v̄ of a target on a great circle, from a turning camera."""
    turn, c, s = so3.exp(OMEGA * t), np.cos(0.1 * t), np.sin(0.1 * t)
    return np.array([[s, 0, c]]) @ turn, 0.1 * np.array([[c, 0, -s]]) @ turn


def turning_footage(in_view=lambda t: True):
    gyro_ns = START_NS + 5 * MS * np.arange(801)
    truth = [
        Bearings(ns, np.array([3]), moving((ns - START_NS) * 1e-9)[0])
        for ns in gyro_ns[::10].tolist()
        if in_view((ns - START_NS) * 1e-9)
    ]
    camera = Camera.from_field_of_view(640, 480, 90)
    return footage.Footage(camera, gyro_ns, np.tile(OMEGA, (801, 1)), [], 0, truth, truth)


def turning_trial(seed=0, outliers=0.0):
    return make_trial(turning_footage(), Detector(10, 0.12, 0.002, outliers, False), seed)


def test_ekf_equals_a_dense_one_that_predicts_in_the_camera_frame():
    rng, ids, dt = np.random.default_rng(0), np.array([3]), 0.02
    stamps = [START_NS + 20 * MS * step for step in range(60)]
    eye, messages, expected = np.eye(3), [], []
    for step, stamp_ns in enumerate(stamps):
        b, v = moving(step * dt)
        y = sphere.normalize(b + 0.002 * rng.normal(size=3))
        flow = v + sphere.project(b, 0.02 * rng.normal(size=3))
        if step == 0:
            x, p = np.append(y, np.zeros(3)), np.kron(np.diag([0.002, FIRST_SPEED]) ** 2, eye)
        else:
            kept = np.exp(-dt / EKF['fade'])
            f = np.kron([[1, EKF['fade'] * (1 - kept)], [0, kept]], so3.exp(-OMEGA * dt))
            q = EKF['acceleration'] ** 2 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
            q[0, 0] += EKF['walk'] ** 2 * dt
            x, p = f @ x, f @ p @ f.T + np.kron(q, eye)
            row, z, sigma = ([0, 1], flow, 0.02) if step % 5 else ([1, 0], y, 0.002)
            h = np.kron(row, eye)
            gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + sigma**2 * eye)
            x, p = x + gain @ (z[0] - h @ x), p - gain @ h @ p
            x[:3] /= np.linalg.norm(x[:3])
            x[3:] -= x[:3] * (x[:3] @ x[3:])
        message = Flow(stamp_ns, 0, ids, b, flow) if step % 5 else Bearings(stamp_ns, ids, y)
        messages.append((stamp_ns, message))
        expected.append(x[:3])
    config = Config().updated({'observer.bearing_noise': 0.002, 'observer.flow_noise': 0.02})
    dense = Scored(np.array(stamps), np.full(60, 3), np.array(expected))
    trial = Trial(config, np.array(stamps), np.tile(OMEGA, (60, 1)), messages, dense)
    assert BASELINES['EKF'].errors(trial, [EKF]).max() < 1e-10


def test_a_late_reading_counts_as_if_it_had_come_in_order():
    rng = np.random.default_rng(1)
    readings = [Reading(k * 50 * MS, 0.01 * rng.normal(size=2), 1e-4, k % 4 > 0) for k in range(20)]
    late = [(r.stamp_ns + (10 if r.is_velocity else 180) * MS, r) for r in readings]
    instants = list(range(200 * MS, 1300 * MS, 20 * MS))
    method = Kalman(settings(**EKF), on_sphere=False)
    shuffled = follow(method, sorted(late, key=lambda pair: pair[0]), instants)
    ordered = follow(method, [(r.stamp_ns, r) for r in readings], instants)
    assert np.array_equal(shuffled[-1], ordered[-1])
    assert not np.array_equal(shuffled[10], ordered[10])


def test_gate_rejects_an_outlier_and_gives_way_to_a_jump():
    values = [0, 0, 0, 1, 0, 1, 1, 1, 1]
    arrivals = [(k * MS, Reading(k * MS, np.array([v, 0.0]), 1e-6)) for k, v in enumerate(values)]
    method = Kalman(settings(walk=0.01, gate=3, patience=3), on_sphere=False)
    outputs = follow(method, arrivals, [ns for ns, _ in arrivals])
    assert outputs[:, 0, 0].tolist() == [0, 0, 0, 0, 0, 0, 0, 1, 1]


def test_one_euro_lags_a_ramp_as_its_cutoff_says():
    ramp = [(k * 10 * MS, Reading(k * 10 * MS, np.array([k * 0.01]), 0)) for k in range(500)]
    for beta in (0, 10):
        method = OneEuro(settings(cutoff=1, beta=beta, speed_cutoff=1))
        lag = 4.99 - follow(method, ramp, [4990 * MS])[0, 0, 0]
        speed = 1 + lag / 0.01  # it is taken from the previous output
        assert np.isclose(lag, 1 / (2 * np.pi * (1 + beta * speed)))


@pytest.mark.parametrize('method', scoring.METHODS)
def test_no_method_uses_a_message_before_it_arrives(method):
    def errors(trial):
        if method in BASELINES:
            return BASELINES[method].errors(trial, BASELINES[method].choices()[-1:])[:, 0]
        return scoring.observe(trial, {'observer.mode': method}).errors

    trial = turning_trial()
    cut_ns = trial.messages[20][0]
    whole, part = errors(trial), errors(dataclasses.replace(trial, messages=trial.messages[:20]))
    before = trial.truth.now_ns < cut_ns
    assert before.sum() > 20
    assert np.array_equal(whole[before], part[before])
    assert whole[~before][0] != part[~before][0]


def test_scoring_starts_at_the_fifth_detection_and_waits_for_one_after_an_absence():
    detector = Detector(10, 0.12, 0.002, outages=False)
    trial = make_trial(turning_footage(lambda t: not 1.99 < t < 2.49), detector, 0)
    times = ((trial.truth.now_ns - START_NS) // MS).tolist()
    assert times == [*range(550, 2000, 50), *range(2650, 4001, 50)]


def test_a_trial_is_scored_with_settings_from_the_other_trials():
    clean, spoilt = turning_trial(0), turning_trial(1, outliers=0.3)
    result = scoring.compare([clean, spoilt])
    baseline = BASELINES['One Euro']
    grid = baseline.choices()
    best = [grid[scoring.rms(baseline.errors(t, grid)).argmin()] for t in (spoilt, clean)]
    assert best[0] != best[1]
    assert result.choices['One Euro'] == best
    assert result.choices['paper'][0]['gain'] < result.choices['paper'][1]['gain']


def test_consistency_of_errors_that_are_as_large_as_published():
    errors = np.linalg.norm(np.random.default_rng(2).normal(0, 5, (20_000, 2)), axis=1)
    result = scoring.Result({'riccati': errors}, np.full(len(errors), 4.0), {})
    assert result.inside(truth_noise=3) == pytest.approx(0.95, abs=0.005)
    assert result.mean_nees(truth_noise=3) == pytest.approx(2, abs=0.05)
    assert result.inside() < 0.9


def test_command_prints_the_tables(capsys):
    assert accuracy.main(['--only', 'at rest', '--duration', '1.5', '--seeds', '2']) == 0
    head, _, marker = capsys.readouterr().out.splitlines()[:3]
    names, cells = ([cell.strip(' *') for cell in line.split('|')] for line in (head, marker))
    row = dict(zip(names, cells, strict=True))
    assert float(row['Held']) > float(row['Pixel KF']) > 0.3 > float(row['riccati'])
    assert float(row['EKF']) < 0.3


def test_a_folder_without_recordings_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'no landmarks\.csv'):
        cases.recorded_cases(tmp_path, 10)


def test_recorded_gyro_is_in_the_axes_of_the_landmarks(data):
    trial = make_trial(footage.recorded(data / 'euroc_aprilgrid'), cases.RECORDED_CORNERS, 0)
    held = scoring.rms(BASELINES['Held'].errors(trial, [{}]))
    ekf = scoring.rms(BASELINES['EKF'].errors(trial, [{**EKF, 'acceleration': 3}]))
    assert ekf < held / 4


def test_a_velocity_that_is_measured_again_replaces_the_first():
    def output(*velocities):
        arrivals = [(0, Reading(0, np.zeros(2), 1e-6))]
        arrivals += [(1, Reading(50 * MS, np.array([v, 0.0]), 1e-4, True)) for v in velocities]
        settings = {name: np.array([[value]], float) for name, value in EKF.items()}
        return follow(Kalman(settings, on_sphere=False), arrivals, [100 * MS])

    np.testing.assert_array_equal(output(1.0, -2.0), output(-2.0))
    assert output(-2.0)[0, 0, 0] < -0.05
