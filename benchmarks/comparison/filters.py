"""Textbook filters for one feature. Each runs G settings at once, as the rows of its arrays."""

import bisect
from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bearing_eqf.geometry import sphere

Settings = Mapping[str, np.ndarray]  # each of shape (G, 1)
State = TypeVar('State')

FIRST_SPEED = 0.5  # rad/s: the spread of a new track's velocity


class Reading(NamedTuple):
    """A position, or a velocity, in the filter's own coordinates."""

    stamp_ns: int
    value: np.ndarray
    variance: float  # per axis
    is_velocity: bool = False


class Filter(Protocol, Generic[State]):
    def start(self, reading: Reading) -> State: ...

    def after(self, state: State, reading: Reading) -> State: ...

    def output(self, state: State, now_ns: int) -> np.ndarray: ...


def follow(
    method: Filter[State], arrivals: Sequence[tuple[int, Reading]], instants_ns: Sequence[int]
) -> np.ndarray:
    """The outputs (T, G, D) from what has arrived by each instant.

    A late reading rewinds the filter to its stamp, and a velocity that was measured again replaces
    the first. A position must precede the first instant.
    """
    waiting = list(reversed(arrivals))
    readings: list[Reading] = []
    states: list[State | None] = []  # after each reading; None until there is a position
    outputs = []
    for now_ns in instants_ns:
        while waiting and waiting[-1][0] <= now_ns:
            reading = waiting.pop()[1]
            index = bisect.bisect_right(readings, reading.stamp_ns, key=lambda r: r.stamp_ns)
            last = readings[index - 1] if index else None
            if last and last.is_velocity and reading.is_velocity and last[0] == reading[0]:
                index -= 1
                del readings[index]
            readings.insert(index, reading)
            del states[index:]
        state = states[-1] if states else None
        for reading in readings[len(states) :]:
            if state is not None:
                state = method.after(state, reading)
            elif not reading.is_velocity:
                state = method.start(reading)
            states.append(state)
        if state is None:
            raise ValueError('An output is asked for before the first detection has arrived.')
        outputs.append(method.output(state, now_ns))
    return np.array(outputs)


class Hold:
    """The newest reading."""

    def start(self, reading: Reading) -> np.ndarray:
        return reading.value[None]

    def after(self, state: np.ndarray, reading: Reading) -> np.ndarray:
        return reading.value[None]

    def output(self, state: np.ndarray, now_ns: int) -> np.ndarray:
        return state


class _Smoothed(NamedTuple):
    stamp_ns: int
    position: np.ndarray
    velocity: np.ndarray


class OneEuro:
    """A low-pass filter whose cutoff is `cutoff` + `beta` × speed, in Hz, on each axis."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def start(self, reading: Reading) -> _Smoothed:
        zeros = np.zeros((len(self._settings['beta']), len(reading.value)))
        return _Smoothed(reading.stamp_ns, zeros + reading.value, zeros)

    def after(self, state: _Smoothed, reading: Reading) -> _Smoothed:
        settings, dt = self._settings, (reading.stamp_ns - state.stamp_ns) * 1e-9

        def share(cutoff: np.ndarray) -> np.ndarray:
            return 1 / (1 + 1 / (2 * np.pi * cutoff * dt))

        step = reading.value - state.position
        velocity = state.velocity + share(settings['speed_cutoff']) * (step / dt - state.velocity)
        cutoff = settings['cutoff'] + settings['beta'] * np.abs(velocity)
        return _Smoothed(reading.stamp_ns, state.position + share(cutoff) * step, velocity)

    def output(self, state: _Smoothed, now_ns: int) -> np.ndarray:
        return state.position


class _Track(NamedTuple):
    """Noises are the same on all axes, so the covariance is [[pp, pv], [pv, vv]] ⊗ I."""

    stamp_ns: int
    position: np.ndarray
    velocity: np.ndarray
    pp: np.ndarray
    pv: np.ndarray
    vv: np.ndarray
    misses: np.ndarray


class Kalman:
    """p' = v + `walk` n₁ and v' = −v / `fade` + `acceleration` n₂, with unit white noises n.

    A position more than `gate` standard deviations off is rejected, and `patience` rejections in a
    row restart the track. A velocity's sigma is multiplied by `flow_scale`. With no `acceleration`
    there is no velocity state. `on_sphere` makes the position a unit vector after each step.
    """

    def __init__(self, settings: Settings, on_sphere: bool) -> None:
        self._settings, self._on_sphere = settings, on_sphere
        self._zeros = np.zeros_like(settings['gate'])
        self._fade = settings.get('fade', self._zeros + 1)
        self._walk = settings.get('walk', self._zeros) ** 2
        self._acceleration = settings.get('acceleration', self._zeros) ** 2
        self._first_vv = FIRST_SPEED**2 * (self._acceleration > 0)

    def start(self, reading: Reading) -> _Track:
        zeros = self._zeros
        position, pp = zeros + reading.value, zeros + reading.variance
        return _Track(reading.stamp_ns, position, 0 * position, pp, zeros, self._first_vv, zeros)

    def after(self, state: _Track, reading: Reading) -> _Track:
        state = self._predicted(state, reading.stamp_ns)
        if reading.is_velocity:
            total = state.vv + reading.variance * self._settings['flow_scale'] ** 2
            error = reading.value - state.velocity
            return self._corrected(state, error, state.pv, state.vv, 1 / total)
        error, total = reading.value - state.position, state.pp + reading.variance
        accepted = (error * error).sum(1, keepdims=True) <= self._settings['gate'] ** 2 * total
        state = self._corrected(state, error, state.pp, state.pv, accepted / total)
        state = state._replace(misses=(state.misses + 1) * ~accepted)
        restart = state.misses >= self._settings['patience']
        if not restart.any():
            return state
        pairs = zip(self.start(reading)[1:], state[1:], strict=True)
        return _Track(state.stamp_ns, *(np.where(restart, new, old) for new, old in pairs))

    def output(self, state: _Track, now_ns: int) -> np.ndarray:
        return state.position + self._reach((now_ns - state.stamp_ns) * 1e-9) * state.velocity

    def _reach(self, dt: float) -> np.ndarray:
        return -self._fade * np.expm1(-dt / self._fade)

    def _predicted(self, state: _Track, stamp_ns: int) -> _Track:
        """F = [[1, reach], [0, kept]]. Q is that of white acceleration."""
        dt = (stamp_ns - state.stamp_ns) * 1e-9
        reach, q = self._reach(dt), self._acceleration
        kept, pv = 1 - reach / self._fade, state.pv + reach * state.vv
        return _Track(
            stamp_ns,
            state.position + reach * state.velocity,
            kept * state.velocity,
            state.pp + reach * (state.pv + pv) + q * (dt**3 / 3) + self._walk * dt,
            kept * pv + q * (dt**2 / 2),
            kept * kept * state.vv + q * dt,
            state.misses,
        )

    def _corrected(
        self, state: _Track, error: np.ndarray, p: np.ndarray, v: np.ndarray, weight: np.ndarray
    ) -> _Track:
        """(p, v) is P Hᵀ, and `weight` is S⁻¹, or 0 to reject."""
        to_p, to_v = p * weight, v * weight
        position, velocity = state.position + to_p * error, state.velocity + to_v * error
        if self._on_sphere:
            position = sphere.normalize(position)
            velocity = sphere.project(position, velocity)
        covariance = state.pp - to_p * p, state.pv - to_p * v, state.vv - to_v * v
        return _Track(state.stamp_ns, position, velocity, *covariance, state.misses)
