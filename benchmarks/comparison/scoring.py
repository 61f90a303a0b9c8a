"""Tunes each method on one trial and scores it on others."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bearing_eqf import Bearings, Observer
from bearing_eqf.geometry import sphere
from benchmarks.comparison.baselines import BASELINES, Choice
from benchmarks.comparison.trial import Trial

METHODS = (*BASELINES, 'paper', 'riccati')
PAPER_GAINS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 200.0)
CHI2_95 = 5.991  # two degrees of freedom


class Published(NamedTuple):
    """For each row of the truth. Where the feature is lost, its last bearing is scored."""

    errors: np.ndarray
    sigma: np.ndarray  # NaN where the feature is lost


@dataclass(frozen=True)
class Result:
    errors: dict[str, np.ndarray]  # for each method, over all scored trials
    sigma: np.ndarray  # what riccati published
    choices: dict[str, Choice]

    def inside(self, truth_noise: float = 0.0) -> float:
        """The share of riccati's published bearings whose 95 % region holds the truth."""
        return float(np.mean(self._normalised(truth_noise) <= CHI2_95))

    def mean_nees(self, truth_noise: float = 0.0) -> float:
        """2 for a consistent filter."""
        return float(np.mean(self._normalised(truth_noise)))

    def _normalised(self, truth_noise: float) -> np.ndarray:
        shown = np.isfinite(self.sigma)
        return self.errors['riccati'][shown] ** 2 / (self.sigma[shown] ** 2 + truth_noise**2)


def rms(errors: np.ndarray) -> Any:
    """Along the first axis."""
    return np.sqrt(np.mean(errors**2, axis=0))


def observe(trial: Trial, parameters: Mapping[str, Any]) -> Published:
    """Give the trial's messages to an Observer, and read its output at each scored instant."""
    observer = Observer(trial.config.updated(parameters))
    waiting, truth = list(reversed(trial.messages)), trial.truth
    scored = set(truth.now_ns.tolist())
    bearings, sigma = -truth.directions, np.full(len(truth.ids), np.nan)
    last: dict[int, np.ndarray] = {}
    for now_ns, rate in zip(trial.gyro_ns.tolist(), trial.rates.tolist(), strict=True):
        while waiting and waiting[-1][0] <= now_ns:
            message = waiting.pop()[1]
            if isinstance(message, Bearings):
                observer.add_detections(message)
            else:
                observer.add_flow(message)
        observer.add_gyro(now_ns, rate)
        if now_ns in scored:
            estimate = observer.estimate()
            ids = estimate.ids.tolist()
            last.update(zip(ids, estimate.directions, strict=True))
            spread = dict(zip(ids, estimate.sigma, strict=True))
            for row in np.flatnonzero(truth.now_ns == now_ns):
                bearings[row] = last.get(truth.ids[row], sphere.E3)
                sigma[row] = spread.get(truth.ids[row], np.nan)
    return Published(sphere.angle(bearings, truth.directions), sigma)


def compare(tuning: Trial, trials: Sequence[Trial]) -> Result:
    """Each method but riccati takes the settings that gave it the least RMS error on `tuning`."""
    errors, choices = {}, {}
    for name, baseline in BASELINES.items():
        grid = baseline.choices()
        choices[name] = grid[int(np.argmin(rms(baseline.errors(tuning, grid))))]
        errors[name] = np.concatenate([baseline.errors(t, [choices[name]])[:, 0] for t in trials])
    gain = _best_gain(tuning)
    choices['paper'] = {'gain': gain}
    errors['paper'] = np.concatenate([_paper(trial, gain) for trial in trials])
    ours = [observe(trial, {'observer.mode': 'riccati'}) for trial in trials]
    errors['riccati'] = np.concatenate([run.errors for run in ours])
    return Result(errors, np.concatenate([run.sigma for run in ours]), choices)


def _paper(trial: Trial, gain: float) -> np.ndarray:
    return observe(trial, {'observer.mode': 'paper', 'observer.gain': gain}).errors


def _best_gain(trial: Trial) -> float:
    """Bisect the grid for where the error stops falling: each gain costs a whole run."""

    @functools.cache
    def error(index: int) -> float:
        return rms(_paper(trial, PAPER_GAINS[index]))

    low, high = 0, len(PAPER_GAINS) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if error(middle) < error(middle + 1) else (middle + 1, high)
    return PAPER_GAINS[low]
