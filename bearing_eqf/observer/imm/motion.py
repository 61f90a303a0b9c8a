"""The motion model that all modes share, for one axis of the error coordinates.

    p' = u + e + n_gyro             POSITION: the bearing
    u' = a                          VELOCITY: the part of v̄ that flow sees
    a' = −2λ a − λ² u + n_a         ACCELERATION: u is smooth, and decays when nothing measures it
    e' = −e / τ + n_e               FLOW_BIAS: the part of v̄ that flow misses
    d' = u + n_gyro                 DISPLACEMENT: what flow will report for the current interval

The gyro's noise enters p and d alike, which is why flow cancels it. The model is discretised
exactly, in a table with a row for each millisecond.
"""

import functools

import numpy as np

POSITION, VELOCITY, ACCELERATION, FLOW_BIAS, DISPLACEMENT = range(5)
SIZE = 5
DECAY_RATE = 2.0  # λ, 1/s: people and vehicles keep their angular velocity for about half a second
BIAS_TIME = 1.5  # τ, s: how long a patch goes on drifting in one direction

_STEP_NS = 1_000_000
_DOUBLINGS = 12  # of the step, which gives a table of about 4 s
HORIZON_NS = _STEP_NS * (2**_DOUBLINGS - 1)  # nothing is predicted further than this


def transition(dt_ns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return F (5, 5), and the flattened Q (3, 25) for one unit of each process noise.

    The three units are the stationary variances of a and of e, and the spectral density of n_gyro.
    """
    entry = _interpolated(_table(), dt_ns).reshape(4, SIZE * SIZE)
    return entry[0].reshape(SIZE, SIZE), entry[1:]


@functools.lru_cache(256)
def output_maps(ticks: range, tick_ns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the part of `transition` that the output needs, for T instants.

    The first array (2 T, 5) maps the state to p and v̄. The second (T, 29) gives the variance of p
    from the flattened covariance, the three process noises without the gyro's, and the gyro's.
    The arrays are cached, so do not write to them.
    """
    entries = np.array([_interpolated(_output_table(), tick * tick_ns) for tick in ticks])
    to_variance = np.column_stack([entries[:, 2 * SIZE :], entries[:, -1]])
    return entries[:, : 2 * SIZE].reshape(-1, SIZE), to_variance


@functools.lru_cache(16)
def to_vectors(dt_ns: int) -> np.ndarray:
    """Return the matrix (2, 5) that predicts p and v̄ from the state, `dt_ns` ahead."""
    return _interpolated(_output_table(), dt_ns)[: 2 * SIZE].reshape(2, SIZE)


def _interpolated(table: np.ndarray, dt_ns: int) -> np.ndarray:
    index, rest = divmod(min(dt_ns, HORIZON_NS), _STEP_NS)
    share = rest / _STEP_NS
    return np.array((1 - share, share)).dot(table[index : index + 2])


def _short_step(dt: float) -> np.ndarray:
    """exp(A dt) by its series, for dt of a millisecond or less."""
    a = np.zeros((SIZE, SIZE))
    a[POSITION, [VELOCITY, FLOW_BIAS]] = a[VELOCITY, ACCELERATION] = a[DISPLACEMENT, VELOCITY] = 1
    a[ACCELERATION, [VELOCITY, ACCELERATION]] = -(DECAY_RATE**2), -2 * DECAY_RATE
    a[FLOW_BIAS, FLOW_BIAS] = -1 / BIAS_TIME
    result = term = np.eye(SIZE)
    for order in range(1, 7):
        term = term @ a * (dt / order)
        result = result + term
    return result


@functools.cache
def _table() -> np.ndarray:
    """F and the three noise matrices at each whole millisecond: (steps, 4 × 25)."""
    dt = _STEP_NS * 1e-9
    inputs = np.zeros((3, SIZE, 1))
    inputs[0, ACCELERATION] = np.sqrt(4 * DECAY_RATE)
    inputs[1, FLOW_BIAS] = np.sqrt(2 / BIAS_TIME)
    inputs[2, [POSITION, DISPLACEMENT]] = 1
    # Q = ∫ F(s) g gᵀ F(s)ᵀ ds over one step, by Gauss–Legendre quadrature.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    spread = np.array([_short_step(dt * (1 + node) / 2) @ inputs for node in nodes])
    noise = np.tensordot(weights * dt / 2, spread @ spread.swapaxes(-1, -2), 1)
    f = np.array([np.eye(SIZE), _short_step(dt)])
    q = np.array([np.zeros_like(noise), noise])
    for _ in range(_DOUBLINGS):
        # F(s + t) = F(t) F(s) and Q(s + t) = F(t) Q(s) F(t)ᵀ + Q(t)
        q = np.concatenate([q, f[-1] @ q[1:] @ f[-1].T + q[-1]])
        f = np.concatenate([f, f[-1] @ f[1:]])
    return np.concatenate([f[:, None], q], axis=1).reshape(len(f), -1)


@functools.cache
def _output_table() -> np.ndarray:
    table = _table().reshape(-1, 4, SIZE * SIZE)
    f = table[:, 0].reshape(-1, SIZE, SIZE)
    p = f[:, POSITION]
    squares = (p[:, :, None] * p[:, None, :]).reshape(len(f), -1)
    return np.hstack([p, f[:, VELOCITY] + f[:, FLOW_BIAS], squares, table[:, 1:, 0]])
