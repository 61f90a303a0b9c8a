"""The paper's simulation as a Monte Carlo study, with all runs in one batch."""

from dataclasses import dataclass

import numpy as np

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.observer.data.events import DetectionEvent, FlowEnd, FlowStart
from bearing_eqf.observer.imm.filter import ImmFilter
from bearing_eqf.observer.paper import equations

STEP = 0.01
GAIN = 1.0
INPUT_NOISE = 0.1
ROTATION_NOISE = np.radians(5)
# A turn by N(0, σ²) about a random axis moves a bearing by σ² / 3 along each tangent axis.
BEARING_NOISE = ROTATION_NOISE / np.sqrt(3)
SCORED = 5.0  # seconds at the end of each run
CONVERGED = np.radians(5)


@dataclass(frozen=True)
class Runs:
    """Each array is (steps, runs, 3). The inputs of a step hold until the next."""

    truth: np.ndarray
    y: np.ndarray
    omega: np.ndarray
    v: np.ndarray


@dataclass(frozen=True)
class Summary:
    """Medians and worst cases over the runs, in radians and seconds."""

    median_rms: float
    worst_rms: float
    median_settling: float  # when the error first falls below CONVERGED
    worst_settling: float


def simulate(
    count: int = 200, duration: float = 20.0, seed: int = 0, outlier_share: float = 0.01
) -> Runs:
    """Random sinusoids for ω and v̄′, a uniform initial bearing, and the paper's noise."""
    rng = np.random.default_rng(seed)
    shape = (round(duration / STEP), count, 3)
    times = STEP * np.arange(shape[0])[:, None, None]

    def sinusoids() -> np.ndarray:
        amplitude, frequency = rng.uniform(0, 10, (2, count, 3))
        return amplitude * np.sin(
            2 * np.pi * frequency * times + rng.uniform(-np.pi, np.pi, shape[1:])
        )

    omega, v, truth = sinusoids(), sinusoids(), np.empty(shape)
    b = sphere.normalize(rng.normal(size=shape[1:]))
    for k in range(shape[0]):
        truth[k], v[k] = b, sphere.project(b, v[k])
        b = equations.state_action(so3.exp(STEP * (omega[k] + sphere.cross(v[k], b))), b)

    axes, outliers = sphere.normalize(rng.normal(size=(2, *shape)))
    y = so3.rotate(so3.exp(axes * rng.normal(0, ROTATION_NOISE, (*shape[:2], 1))), truth)
    y = np.where(rng.random((*shape[:2], 1)) < outlier_share, outliers, y)
    noise = rng.normal(0, INPUT_NOISE, (2, *shape))
    return Runs(truth, y, omega + noise[0], v + noise[1])


def run_paper(runs: Runs) -> np.ndarray:
    """The paper's observer on the group, from X̂ = I."""
    x = np.broadcast_to(np.eye(3), (runs.y.shape[1], 3, 3))
    estimates = np.empty_like(runs.y)
    for k in range(len(estimates)):
        estimates[k] = equations.state_action(x, equations.ORIGIN)
        x = equations.group_step(x, runs.y[k], runs.omega[k], runs.v[k], GAIN, STEP)
    return estimates


def run_naive(runs: Runs) -> np.ndarray:
    """The paper's baseline, from ξ̂ = e₃."""
    estimates = np.empty_like(runs.y)
    xi = np.broadcast_to(equations.ORIGIN, runs.y.shape[1:])
    for k in range(len(estimates)):
        estimates[k] = xi
        xi = equations.naive_step(xi, runs.y[k], runs.omega[k], runs.v[k], GAIN, STEP)
    return estimates


def run_riccati(runs: Runs, from_origin: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Run the default filter, given only the sensors' noise. Return estimates and variances.

    It starts at the first detection. `from_origin` replaces that by e₃, where the others start.
    """
    settings = ObserverSettings(gyro_noise=INPUT_NOISE * STEP**0.5)
    count, step_ns = runs.y.shape[1], round(STEP * 1e9)
    ids, y_variance = np.arange(count), np.full(count, BEARING_NOISE**2)
    # Here v̄ does not come from de-rotated images, so the gyro's noise adds to it.
    step_variance = np.full(count, 2 * (INPUT_NOISE * STEP) ** 2)
    points = np.zeros((count, 2))
    state, still = ImmFilter(), np.broadcast_to(np.eye(3), (count, 3, 3))
    estimates, variances = np.empty_like(runs.y), np.empty(runs.y.shape[:2])
    for k in range(len(estimates)):
        now_ns = k * step_ns
        y = equations.ORIGIN if from_origin and k == 0 else runs.y[k]
        state = state.after(
            DetectionEvent(now_ns, ids, so3.rotate(still, y), y_variance, points), settings
        )
        forecast = state.forecast(now_ns, settings)
        start = sphere.normalize(forecast.vectors[:count])
        estimates[k], variances[k] = equations.state_action(still, start), forecast.variance

        half_turn = so3.exp(0.5 * STEP * runs.omega[k])
        step = so3.rotate(still @ half_turn, STEP * runs.v[k])
        still = still @ half_turn @ half_turn
        state = state.after(FlowStart(now_ns, ids), settings)
        state = state.after(FlowEnd(now_ns + step_ns, now_ns, ids, step, step_variance), settings)
    return estimates, variances


def rms_errors(runs: Runs, estimates: np.ndarray) -> np.ndarray:
    """Each run's RMS angle over its last SCORED seconds."""
    last = slice(-round(SCORED / STEP), None)
    return np.sqrt(np.mean(sphere.angle(estimates[last], runs.truth[last]) ** 2, axis=0))


def summarize(runs: Runs, estimates: np.ndarray) -> Summary:
    rms = rms_errors(runs, estimates)
    close = sphere.angle(estimates, runs.truth) < CONVERGED
    settling = np.where(close.any(0), STEP * close.argmax(0), np.inf)
    return Summary(float(np.median(rms)), rms.max(), float(np.median(settling)), settling.max())


def mean_nees(runs: Runs, estimates: np.ndarray, variances: np.ndarray) -> float:
    """The mean of |error|² / σ² over the scored time of all runs. A consistent filter gives 2."""
    last = slice(-round(SCORED / STEP), None)
    return float(np.mean(sphere.angle(estimates[last], runs.truth[last]) ** 2 / variances[last]))


def nees_band(count: int) -> tuple[float, float]:
    """The 95 % band of a mean over `count` independent χ²₂ values (Wilson and Hilferty)."""
    spread = 1 / (9 * count)
    low, high = (2 * (1 - spread + z * spread**0.5) ** 3 for z in (-1.96, 1.96))
    return low, high
