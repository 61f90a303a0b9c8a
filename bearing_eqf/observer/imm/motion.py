"""How one axis of the error coordinates moves between measurements, discretised exactly.

    p' = u + e + n_gyro            the bearing
    u' = a                         the part of v̄ that flow sees
    a' = −2λ a − λ² u + n_agility  so u is smooth, and fades when nothing measures it
    e' = −e / τ + n_slip           the part of v̄ that flow misses: drift, or a patch that slipped
    d' = u + n_gyro                what flow will report for the current interval

The gyro's noise enters p and d alike, which is why flow cancels it.
"""

import functools

import numpy as np

POSITION, VELOCITY, ACCELERATION, SLIP, TRAVEL = range(5)
SIZE = 5
FADE_RATE = 2.0  # λ, 1/s
SLIP_TIME = 1.5  # τ, s

_STEP_NS = 1_000_000
_DOUBLINGS = 12
HORIZON_NS = _STEP_NS * (2**_DOUBLINGS - 1)  # nothing is predicted further than this


def transition(dt_ns: int) -> tuple[np.ndarray, np.ndarray]:
    """F (5, 5), and the flattened process noise (3, 25) per unit of agility, slip and gyro.

    Agility and slip are the stationary variances of a and e; gyro is its squared noise density.
    """
    entry = _interpolated(_table(), dt_ns).reshape(4, SIZE * SIZE)
    return entry[0].reshape(SIZE, SIZE), entry[1:]


@functools.lru_cache(256)
def outlook(ticks: range, tick_ns: int, gyro_noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The part of `transition` that the output needs, for T instants. The arrays are shared.

    The first (2 T, 5) takes the state to p and v̄. The second (T, 29) takes the flattened
    covariance, then the three noise levels, less the gyro, and 1 to the variance of p.
    """
    entries = np.array([_interpolated(_outlook_table(), tick * tick_ns) for tick in ticks])
    to_variance = np.column_stack([entries[:, 2 * SIZE :], entries[:, -1] * gyro_noise**2])
    return entries[:, : 2 * SIZE].reshape(-1, SIZE), to_variance


@functools.lru_cache(16)
def to_vectors(dt_ns: int) -> np.ndarray:
    """(2, 5): from the state to p and v̄."""
    return _interpolated(_outlook_table(), dt_ns)[: 2 * SIZE].reshape(2, SIZE)


def _interpolated(table: np.ndarray, dt_ns: int) -> np.ndarray:
    index, rest = divmod(min(dt_ns, HORIZON_NS), _STEP_NS)
    share = rest / _STEP_NS
    return np.array((1 - share, share)).dot(table[index : index + 2])


def _short_step(dt: float) -> np.ndarray:
    """exp(A dt) by its series, for dt of a millisecond or less."""
    a = np.zeros((SIZE, SIZE))
    a[POSITION, [VELOCITY, SLIP]] = a[VELOCITY, ACCELERATION] = a[TRAVEL, VELOCITY] = 1
    a[ACCELERATION, [VELOCITY, ACCELERATION]] = -(FADE_RATE**2), -2 * FADE_RATE
    a[SLIP, SLIP] = -1 / SLIP_TIME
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
    inputs[0, ACCELERATION] = np.sqrt(4 * FADE_RATE)
    inputs[1, SLIP] = np.sqrt(2 / SLIP_TIME)
    inputs[2, [POSITION, TRAVEL]] = 1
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
def _outlook_table() -> np.ndarray:
    table = _table().reshape(-1, 4, SIZE * SIZE)
    f = table[:, 0].reshape(-1, SIZE, SIZE)
    p = f[:, POSITION]
    squares = (p[:, :, None] * p[:, None, :]).reshape(len(f), -1)
    return np.hstack([p, f[:, VELOCITY] + f[:, SLIP], squares, table[:, 1:, 0]])
