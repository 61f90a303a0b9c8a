"""Tunes and scores each method, never on the same trial."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bearing_eqf import Bearings, Observer
from bearing_eqf.geometry import sphere
from benchmarks.comparison.baselines import BASELINES, Baseline, Choice
from benchmarks.comparison.trial import Trial

METHODS = (*BASELINES, 'paper', 'riccati')
PAPER_GAINS: Sequence[float] = (0.1, 0.25, 0.5, 1, 2, 5, 20, 200)
CHI2_95 = 5.991  # two degrees of freedom


class Published(NamedTuple):
    """For each row of the truth. Where the feature is lost, its last bearing is scored."""

    errors: np.ndarray
    sigma: np.ndarray  # NaN where the feature is lost


@dataclass(frozen=True)
class Result:
    errors: dict[str, np.ndarray]  # for each method, over all trials
    sigma: np.ndarray  # what riccati published
    choices: dict[str, list[Choice]]  # for each trial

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


def compare(trials: Sequence[Trial]) -> Result:
    """Score each trial with the settings that did best on the other trials. riccati has none."""
    errors, choices = {}, {}
    for name, baseline in BASELINES.items():
        errors[name], choices[name] = _tuned_baseline(baseline, trials)
    errors['paper'], choices['paper'] = _tuned_paper(trials)
    ours = [observe(trial, {'observer.mode': 'riccati'}) for trial in trials]
    errors['riccati'] = np.concatenate([run.errors for run in ours])
    return Result(errors, np.concatenate([run.sigma for run in ours]), choices)


def _tuned_baseline(baseline: Baseline, trials: Sequence[Trial]) -> tuple[np.ndarray, list[Choice]]:
    grid = baseline.choices()
    runs = [baseline.errors(trial, grid) for trial in trials]
    costs = np.array([(errors**2).sum(0) for errors in runs])
    best = [int(np.delete(costs, index, 0).sum(0).argmin()) for index in range(len(trials))]
    scored = [errors[:, column] for errors, column in zip(runs, best, strict=True)]
    return np.concatenate(scored), [grid[column] for column in best]


def _tuned_paper(trials: Sequence[Trial]) -> tuple[np.ndarray, list[Choice]]:
    """Each gain costs a whole run, so bisect the grid for where the error stops falling."""

    @functools.cache
    def errors(index: int, gain: float) -> np.ndarray:
        return observe(trials[index], {'observer.mode': 'paper', 'observer.gain': gain}).errors

    def best_without(scored: int) -> float:
        def cost(gain: float) -> float:
            return sum((errors(i, gain) ** 2).sum() for i in range(len(trials)) if i != scored)

        gains = PAPER_GAINS
        while len(gains) > 1:
            half = len(gains) // 2
            gains = gains[:half] if cost(gains[half - 1]) < cost(gains[half]) else gains[half:]
        return gains[0]

    best = [best_without(index) for index in range(len(trials))]
    scored = [errors(index, gain) for index, gain in enumerate(best)]
    return np.concatenate(scored), [{'gain': gain} for gain in best]
