"""The laws that the paper states, one per test."""

import os

import numpy as np
import pytest

from bearing_eqf import Bearings, Config, Flow, Observer
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.paper import equations as eq

COUNT = 200
START_NS = 10**18


def near(actual, expected, tolerance=1e-12):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


class Sample:
    """Random states, inputs and group elements. The first few are the hard places."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.xi = sphere.normalize(rng.normal(size=(COUNT, 3)))
        self.xi[:4] = [eq.ORIGIN, -eq.ORIGIN, (1, 0, 0), -eq.ORIGIN]
        self.x, self.other = so3.from_quaternion_xyzw(rng.normal(size=(2, COUNT, 4)))
        self.x[:3] = so3.exp([(0, 0, 0), (np.pi, 0, 0), (1e-9, 0, 0)])
        self.omega = rng.uniform(-10, 10, (COUNT, 3))
        self.v = sphere.project(self.xi, rng.uniform(-10, 10, (COUNT, 3)))
        self.estimate = eq.state_action(self.x, eq.ORIGIN)


@pytest.fixture
def s():
    return Sample()


def slope(curve, step=1e-6):
    return (curve(step) - curve(-step)) / (2 * step)


def decayed(angle, exponent):
    return 2 * np.arctan(np.tan(angle / 2) * np.exp(-exponent))


def moved(xi, omega, v, dt):
    """The true bearing after dt of a constant lifted input."""
    return eq.state_action(so3.exp(dt * (omega + np.cross(v, xi))), xi)


def off_the_group(x):
    return max(np.abs(x @ so3.transpose(x) - np.eye(3)).max(), np.abs(np.linalg.det(x) - 1).max())


def test_dynamics_are_those_of_a_point_seen_from_a_moving_camera(s):
    position, velocity = 3 * so3.rotate(s.x, s.xi), s.other[:, 0]

    def bearing(t):
        attitude = s.x @ so3.exp(s.omega * t)
        return so3.rotate(so3.transpose(attitude), sphere.normalize(position + velocity * t))

    v = sphere.project(s.xi, so3.rotate(so3.transpose(s.x), velocity)) / 3
    near(eq.dynamics(s.xi, s.omega, v), slope(bearing), 1e-8)


def test_state_action_is_a_right_action(s):
    near(eq.state_action(np.eye(3), s.xi), s.xi)
    in_turn = eq.state_action(s.other, eq.state_action(s.x, s.xi))
    near(eq.state_action(s.x @ s.other, s.xi), in_turn)


def test_state_action_is_transitive(s):
    x = so3.transpose(sphere.frame(s.xi)) @ sphere.frame(s.estimate)
    assert off_the_group(x) < 1e-12
    near(eq.state_action(x, s.xi), s.estimate)


def test_input_action_is_a_right_action(s):
    near(eq.input_action(np.eye(3), s.omega, s.v), (s.omega, s.v))
    in_turn = eq.input_action(s.other, *eq.input_action(s.x, s.omega, s.v))
    near(eq.input_action(s.x @ s.other, s.omega, s.v), in_turn)


def test_system_is_equivariant(s):
    rate = eq.dynamics(s.xi, s.omega, s.v)
    pushed = slope(lambda t: eq.state_action(s.x, s.xi + t * rate))
    near(eq.dynamics(eq.state_action(s.x, s.xi), *eq.input_action(s.x, s.omega, s.v)), pushed, 1e-8)


def test_lift_projects_to_the_dynamics(s):
    lifted = so3.vee(eq.lift(s.xi, s.omega, s.v))
    projected = slope(lambda t: eq.state_action(so3.exp(t * lifted), s.xi))
    near(projected, eq.dynamics(s.xi, s.omega, s.v), 1e-8)


def test_lift_is_equivariant(s):
    transformed = eq.lift(eq.state_action(s.x, s.xi), *eq.input_action(s.x, s.omega, s.v))
    near(so3.transpose(s.x) @ eq.lift(s.xi, s.omega, s.v) @ s.x, transformed)


def test_correction_vanishes_without_error(s):
    near(eq.correction(s.x, s.estimate, s.v, 3.0), 0)


def test_observer_on_the_group_is_one_body_rate(s):
    rate = s.omega + np.cross(s.v, s.xi) + 3.0 * np.cross(s.xi, s.estimate)
    near(eq.group_derivative(s.x, s.xi, s.omega, s.v, 3.0), s.x @ so3.skew(rate))


def test_group_and_sphere_derivatives_agree(s):
    projected = eq.state_action(eq.group_derivative(s.x, s.xi, s.omega, s.v, 3.0), eq.ORIGIN)
    near(eq.sphere_derivative(s.estimate, s.xi, s.omega, s.v, 3.0), projected)


def test_group_and_sphere_steps_agree(s):
    x, estimate = s.x, s.estimate
    for shift in range(50):
        inputs = [np.roll(values, shift, 0) for values in (s.xi, s.omega, s.v)]
        x = eq.group_step(x, *inputs, 3.0, 0.01)
        estimate = eq.sphere_step(estimate, *inputs, 3.0, 0.01)
    near(eq.state_action(x, eq.ORIGIN), estimate, 1e-10)


def test_step_integrates_the_derivative(s):
    stepped = slope(lambda dt: eq.group_step(s.x, s.xi, s.omega, s.v, 3.0, dt))
    near(stepped, eq.group_derivative(s.x, s.xi, s.omega, s.v, 3.0), 1e-7)


def test_lyapunov_function_is_half_the_squared_error(s):
    error = eq.state_action(so3.transpose(s.x), s.xi)
    near(eq.lyapunov(s.x, s.xi), 0.5 * ((error - eq.ORIGIN) ** 2).sum(1))


def test_lyapunov_function_falls_at_the_rate_in_the_proof(s):
    x_rate = eq.group_derivative(s.x, s.xi, s.omega, s.v, 3.0)
    xi_rate = eq.dynamics(s.xi, s.omega, s.v)
    rate = slope(lambda t: eq.lyapunov(s.x + t * x_rate, s.xi + t * xi_rate))
    near(rate, -3.0 * (np.cross(s.xi, s.estimate) ** 2).sum(1), 1e-8)


def test_error_decays_in_closed_form_whatever_the_inputs(s):
    rng = np.random.default_rng(1)
    x, xi = s.x[4:], s.xi[4:]
    first = sphere.angle(s.estimate[4:], xi)
    for step in range(1, 201):
        omega, v = rng.uniform(-10, 10, (2, *xi.shape))
        v = sphere.project(xi, v)
        x, xi = eq.group_step(x, xi, omega, v, 2.0, 0.01), moved(xi, omega, v, 0.01)
        near(sphere.angle(x[:, 2], xi), decayed(first, 2.0 * 0.01 * step), 1e-10)


def test_antipode_is_an_equilibrium(s):
    x = sphere.frame(-s.xi)
    rate = eq.state_action(eq.group_derivative(x, s.xi, s.omega, s.v, 3.0), eq.ORIGIN)
    near(rate, -eq.dynamics(s.xi, s.omega, s.v))
    stepped = eq.group_step(x, s.xi, s.omega, s.v, 3.0, 0.01)
    near(stepped[:, 2], -moved(s.xi, s.omega, s.v, 0.01))


def test_antipode_is_unstable(s):
    estimate = sphere.exp(-s.xi, 1e-6 * sphere.normalize(s.v))
    for _ in range(300):
        estimate = eq.sphere_step(estimate, s.xi, np.zeros(3), np.zeros(3), 1.0, 0.1)
    assert sphere.angle(estimate, s.xi).max() < 1e-6


def test_each_step_undoes_drift_off_the_group(s):
    """Rounding cannot build up, however long the run: a step removes far more than it adds."""
    drifted = s.x + 1e-9 * s.other
    assert off_the_group(drifted) > 1e-9
    assert off_the_group(eq.group_step(drifted, s.xi, s.omega, s.v, 3.0, 0.01)) < 5e-15


@pytest.mark.parametrize('observers', [500, 1])
def test_on_the_group_after_a_million_steps(observers):
    if observers == 1 and not os.environ.get('BEARING_EQF_SLOW'):
        pytest.skip('a million steps of one observer take minutes: set BEARING_EQF_SLOW=1')
    y, omega, v = np.random.default_rng(2).normal(size=(3, 101, observers, 3))
    y, x = sphere.normalize(y), np.tile(np.eye(3), (observers, 1, 1))
    for step in range(10**6 // observers):
        k = step % len(y)
        x = eq.group_step(x, y[k], 10 * omega[k], v[k], 1.0, 0.01)
    assert off_the_group(x) < 5e-15


@pytest.mark.parametrize('gain', [0.0, 1e-3, 1.0, 250.0, 1e6])
@pytest.mark.parametrize('dt', [1e-6, 0.01, 1.0, 100.0])
def test_no_gain_or_time_step_overshoots(s, gain, dt):
    x, xi, omega, v = s.x[4:], s.xi[4:], s.omega[4:], s.v[4:]
    stepped = eq.group_step(x, xi, omega, v, gain, dt)
    error = sphere.angle(stepped[:, 2], moved(xi, omega, v, dt))
    near(error, decayed(sphere.angle(x[:, 2], xi), gain * dt), 1e-10)


def test_naive_observer_has_the_estimate_in_its_lift(s):
    stepped = slope(lambda dt: eq.naive_step(s.estimate, s.xi, s.omega, s.v, 3.0, dt))
    replica = -np.cross(s.omega + np.cross(s.v, s.estimate), s.estimate)
    near(stepped, replica + 3.0 * sphere.project(s.estimate, s.xi), 1e-7)


def test_naive_observer_can_raise_the_lyapunov_function(s):
    def change(step):
        after = step(s.estimate, s.xi, s.omega, s.v, 1.0, 1e-3)
        cosine = sphere.dot(after, moved(s.xi, s.omega, s.v, 1e-3))
        return sphere.dot(s.estimate, s.xi) - cosine

    assert change(eq.sphere_step).max() < 1e-12
    assert change(eq.naive_step).max() > 1e-3


def run_observer(gain, first_error, every, speed, delay_steps=0):
    """Mode paper at 200 Hz for 1 s, with the first detection wrong and the others exact.

    The camera turns about a fixed axis, and the target moves along a great circle at `speed`.
    Returns the error at each instant at which the newest detection has been taken.
    """
    observer = Observer(Config().updated({'observer.mode': 'paper', 'observer.gain': gain}))
    omega, ids = np.array([0.9, -1.7, 0.6]), np.array([7])

    def truth(step):
        t = step * 0.005
        turn, (c, s) = so3.exp(omega * t), (np.cos(speed * t), np.sin(speed * t))
        return np.array([[s, 0, c]]) @ turn, speed * np.array([[c, 0, -s]]) @ turn

    errors = {}
    for step in range(201 + delay_steps):
        observer.add_gyro(START_NS + step * 5_000_000, omega)
        taken = step - delay_steps
        stamp_ns, (xi, v) = START_NS + taken * 5_000_000, truth(taken)
        if taken > 0 and speed:
            observer.add_flow(Flow(stamp_ns, 5_000_000, ids, xi, v))
        if taken >= 0 and taken % every == 0:
            wrong = sphere.exp(xi, first_error * sphere.frame(xi)[:, 1])
            observer.add_detections(Bearings(stamp_ns, ids, xi if taken else wrong))
            estimate = observer.estimate().directions
            errors[taken * 0.005] = sphere.angle(estimate, truth(step)[0])[0]
    return np.array(list(errors)), np.array(list(errors.values()))


@pytest.mark.parametrize('gain', [0.0, 1.0, 5.0, 1e6])
@pytest.mark.parametrize(('every', 'delay_steps'), [(1, 0), (40, 0), (10, 24)])
def test_mode_paper_decays_in_closed_form_at_any_rate_and_delay(gain, every, delay_steps):
    times, errors = run_observer(gain, 3.0, every, 0.0, delay_steps)
    near(errors, decayed(3.0, gain * times), 1e-8)


def test_mode_paper_follows_flow_exactly():
    near(run_observer(1.0, 0.0, 40, 0.8)[1], 0, 1e-8)


def test_mode_paper_decays_in_closed_form_on_a_moving_target():
    # Until the second detection, v̄ × y is formed with the wrong first one.
    times, errors = run_observer(2.0, 2.5, 1, 0.8)
    near(errors[1], decayed(2.5, 2.0 * times[1]), 0.005)
    near(errors[1:], decayed(errors[1], 2.0 * (times[1:] - times[1])), 1e-8)
