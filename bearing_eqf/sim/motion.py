"""How the camera moves. The world's axes are the nominal view's: x right, y down, z forward."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError
from bearing_eqf.sim.scenario import Scenario

_HISTORY = 20.0  # seconds of commanded motion that can be looked up


class Pose(NamedTuple):
    """A rigid transform, with x_world = rotation x_body + position."""

    rotation: np.ndarray
    position: np.ndarray

    def to_body(self, points: np.ndarray) -> np.ndarray:
        return (points - self.position) @ self.rotation

    def to_world(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation.T + self.position

    def seen_from(self, other: 'Pose') -> 'Pose':
        return Pose(other.rotation.T @ self.rotation, other.to_body(self.position))


class Waves:
    """A sum of three sinusoids on each of three axes, one from each third of a frequency band."""

    def __init__(
        self, rng: np.random.Generator, low_hz: float, high_hz: float, period: float = 0.0
    ) -> None:
        share = (np.arange(3) + rng.random((3, 3))) / 3
        hertz = low_hz * (high_hz / low_hz) ** share
        if period:
            hertz = np.maximum(np.round(hertz * period), 1) / period
        self._frequency = 2 * np.pi * hertz
        self._phase = rng.uniform(0, 2 * np.pi, (3, 3))

    def with_peak(self, time: float, peak: float) -> np.ndarray:
        """Return the value (3,), scaled so that it never exceeds `peak` on any axis."""
        return np.sin(self._frequency * time + self._phase).sum(1) * (peak / 3)

    def with_rate(self, time: float, rms_rate: float) -> np.ndarray:
        """Return the value (3,), scaled so that its derivative has the RMS length `rms_rate`."""
        terms = np.sin(self._frequency * time + self._phase) / self._frequency
        return terms.sum(1) * (rms_rate * math.sqrt(2) / 3)


class _Segment(NamedTuple):
    """The base's motion from `start` on. Twists are (linear, angular) in its axes, (2, 3)."""

    start: float
    pose: Pose
    twist: np.ndarray
    commanded: np.ndarray


class Flight:
    """A base that follows commands through a first-order lag, with added drift and shake."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._shake = Waves(rng, 1.0, 4.0, scenario.period)
        self._drift = Waves(rng, 0.1, 0.5, scenario.period)
        self._lag = max(scenario.actuator_lag, 1e-9)
        self._initial = Pose(
            so3.exp(scenario.initial_rotation), np.array(scenario.initial_position, float)
        )
        self._command: np.ndarray | None = None
        self._segments: list[_Segment] = []
        self._known_from = -math.inf

    def pose(self, time: float) -> Pose:
        """Return the camera's pose in the world."""
        base, _ = self._base(time)
        drift = self._drift.with_peak(time, self._scenario.camera_motion)
        return Pose(base.rotation @ self._shake_rotation(time), base.position + drift)

    def rate(self, time: float) -> np.ndarray:
        """Return the camera's angular velocity (3,) in rad/s, by differentiating its poses."""
        step = 1e-4
        before, after = self.pose(time - step), self.pose(time + step)
        return so3.vee(before.rotation.T @ after.rotation) / (2 * step)

    def command(self, time: float, twist: np.ndarray) -> None:
        """From `time` on, follow this (linear, angular) velocity in the camera's axes."""
        self._command = twist
        self.advance(time)

    def advance(self, time: float) -> None:
        """Start a new segment. Segments must be short, as each holds its axes fixed."""
        if self._command is None:
            return
        commanded = self._command @ self._shake_rotation(time).T
        segment = _Segment(time, *self._base(time), commanded)
        if self._segments and self._segments[-1].start == time:
            self._segments.pop()
        self._segments.append(segment)
        if time - self._segments[0].start > 2 * _HISTORY:
            del self._segments[: self._index(time - _HISTORY)]
            self._known_from = self._segments[0].start

    def _shake_rotation(self, time: float) -> np.ndarray:
        return so3.exp(self._shake.with_rate(time, self._scenario.shake))

    def _index(self, time: float) -> int:
        return bisect.bisect_right(self._segments, time, key=lambda segment: segment.start) - 1

    def _base(self, time: float) -> tuple[Pose, np.ndarray]:
        if time < self._known_from:
            raise InputError(
                f'The commanded motion at {time:.1f} s is forgotten. '
                f'Ask for the truth within {_HISTORY:g} s of the newest event.',
                'scenario',
            )
        index = self._index(time)
        if index < 0:
            return self._initial, np.zeros((2, 3))
        start, pose, twist, commanded = self._segments[index]
        # u(s) = wanted + (u₀ − wanted) e^(−s/τ), and ∫u = wanted s + τ (u₀ − u(s))
        now = commanded + (twist - commanded) * math.exp((start - time) / self._lag)
        shift, turn = commanded * (time - start) + self._lag * (twist - now)
        half = so3.exp(turn / 2)
        midway = pose.rotation @ half
        return Pose(midway @ half, pose.position + midway @ shift), now
