"""What people use today: a filter, the coordinates it works in, and the grid it is tuned on."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bearing_eqf import Bearings
from bearing_eqf.geometry import so3, sphere
from benchmarks.comparison.filters import Filter, Hold, Kalman, OneEuro, Reading, Settings, follow
from benchmarks.comparison.trial import Trial

Choice = Mapping[str, float]


class Coordinates(Protocol):
    def encode(self, stamp_ns: int, vectors: np.ndarray) -> np.ndarray:
        """(N, 3) in the camera's frame to (N, D)."""

    def decode(self, stamps_ns: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(T, G, D) to bearings (T, G, 3)."""


class Pixels:
    """Undistorted pixels, in units of the focal length."""

    def encode(self, stamp_ns: int, vectors: np.ndarray) -> np.ndarray:
        return vectors[:, :2] / vectors[:, 2:]

    def decode(self, stamps_ns: np.ndarray, values: np.ndarray) -> np.ndarray:
        return sphere.normalize(np.concatenate([values, np.ones_like(values[..., :1])], -1))


class StillFrame:
    """The axes that the integrated gyro holds still. Filtering there is predicting with ω."""

    def __init__(self, trial: Trial) -> None:
        self._stamps_ns = trial.gyro_ns
        self._rates = (trial.rates[1:] + trial.rates[:-1]) / 2
        steps = so3.exp(self._rates * np.diff(trial.gyro_ns)[:, None] * 1e-9)
        self._attitudes = np.array(list(itertools.accumulate(steps, np.matmul, initial=np.eye(3))))

    def encode(self, stamp_ns: int, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self._attitude(np.array(stamp_ns)).T

    def decode(self, stamps_ns: np.ndarray, values: np.ndarray) -> np.ndarray:
        return sphere.normalize(values @ self._attitude(stamps_ns))

    def _attitude(self, stamps_ns: np.ndarray) -> np.ndarray:
        index = np.clip(np.searchsorted(self._stamps_ns, stamps_ns) - 1, 0, len(self._rates) - 1)
        dt = np.asarray((stamps_ns - self._stamps_ns[index]) * 1e-9)
        return self._attitudes[index] @ so3.exp(self._rates[index] * dt[..., None])


@dataclass(frozen=True)
class Baseline:
    make: Callable[[Settings], Filter[Any]]
    grid: Mapping[str, Sequence[float]]
    uses_gyro: bool = False
    uses_flow: bool = False

    def choices(self) -> list[Choice]:
        combinations = itertools.product(*self.grid.values())
        return [dict(zip(self.grid, values, strict=True)) for values in combinations]

    def errors(self, trial: Trial, choices: Sequence[Choice]) -> np.ndarray:
        """Angles to the truth, (rows of the truth, choices)."""
        method = self.make({n: np.array([[float(c[n])] for c in choices]) for n in self.grid})
        coordinates: Coordinates = StillFrame(trial) if self.uses_gyro else Pixels()
        truth = trial.truth
        errors = np.empty((len(truth.ids), len(choices)))
        for feature, arrivals in self._readings(trial, coordinates).items():
            rows = truth.ids == feature
            if rows.any():
                outputs = follow(method, arrivals, truth.now_ns[rows].tolist())
                bearings = coordinates.decode(truth.now_ns[rows], outputs)
                errors[rows] = sphere.angle(bearings, truth.directions[rows, None])
        return errors

    def _readings(
        self, trial: Trial, coordinates: Coordinates
    ) -> dict[int, list[tuple[int, Reading]]]:
        readings, settings = defaultdict(list), trial.config.observer
        for arrival_ns, message in trial.messages:
            if isinstance(message, Bearings):
                stamp_ns, vectors, noise = (
                    message.stamp_ns,
                    message.directions,
                    settings.bearing_noise,
                )
            elif self.uses_flow:
                # The mean over an interval is the velocity at its middle.
                stamp_ns = message.stamp_ns - message.interval_ns // 2
                vectors, noise = message.velocity, settings.flow_noise
            else:
                continue
            values = coordinates.encode(message.stamp_ns, vectors)
            sigma = np.full(len(values), noise) if message.sigma is None else message.sigma
            for feature, value, own in zip(message.ids.tolist(), values, sigma, strict=True):
                reading = Reading(stamp_ns, value, own**2, not isinstance(message, Bearings))
                readings[feature].append((arrival_ns, reading))
        return readings


_GATED = {'gate': (3, 5, 10, np.inf), 'patience': (2, 4, 8)}
BASELINES = {
    'Held': Baseline(lambda _: Hold(), {}),
    'One Euro': Baseline(
        OneEuro,
        {
            'cutoff': (0.03, 0.1, 0.3, 1, 3, 10, 100),
            'beta': (0, 0.3, 1, 3, 10, 100),
            'speed_cutoff': (0.1, 1, 10),
        },
    ),
    'Pixel KF': Baseline(
        lambda settings: Kalman(settings, on_sphere=False),
        {
            'acceleration': (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
            'walk': (0, 0.01, 0.03, 0.1),
            'fade': (0.03, 0.1, 0.3, 1, 100),
            **_GATED,
        },
    ),
    'Gyro EqF': Baseline(
        lambda settings: Kalman(settings, on_sphere=True),
        {'walk': (0.001, 0.003, 0.01, 0.02, 0.03, 0.05, 0.1, 0.3, 1), **_GATED},
        uses_gyro=True,
    ),
    'EKF': Baseline(
        lambda settings: Kalman(settings, on_sphere=True),
        {
            'acceleration': (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
            'walk': (0, 0.002, 0.01),
            'fade': (1, 100),
            'flow_scale': (0.1, 0.3, 1, 3),
            **_GATED,
        },
        uses_gyro=True,
        uses_flow=True,
    ),
}
