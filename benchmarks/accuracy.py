"""Compare the filter with what people use today, as a controller sees it.

See docs/results/accuracy.md.
"""

import argparse
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bearing_eqf import InputError
from benchmarks.comparison.baselines import Choice
from benchmarks.comparison.cases import Case, recorded_cases, simulated_cases
from benchmarks.comparison.scoring import METHODS, Result, compare, rms
from benchmarks.comparison.trial import Trial, make_trial
from benchmarks.tables import markdown

TIE = 1.05  # errors within this factor of the least are marked with it


class Row(NamedTuple):
    case: Case
    detector: str
    result: Result


def run(case: Case, seeds: int) -> Iterator[Row]:
    """One row for each of the case's detectors. They share the footage."""
    trials: dict[str, list[Trial]] = {name: [] for name in case.detectors}
    for seed in range(seeds):
        footage = case.footage(seed)
        for name, detector in case.detectors.items():
            trials[name].append(make_trial(footage, detector, seed))
    for name, runs in trials.items():
        if not all(len(trial.truth.ids) for trial in runs):
            raise InputError(
                f'In {case.name}, no feature is detected often enough to be scored. '
                'Give a longer --duration or recording.'
            )
        yield Row(case, name, compare(runs))


def accuracy_table(rows: Sequence[Row]) -> str:
    """RMS errors in degrees."""
    lines = []
    for case, detector, result in rows:
        errors = [math.degrees(rms(result.errors[method])) for method in METHODS]
        cells = [f'**{_digits(e)}**' if e <= TIE * min(errors) else _digits(e) for e in errors]
        lines.append([case.name, detector, *cells])
    return markdown(['Footage', 'Detector', *METHODS], lines)


def consistency_table(rows: Sequence[Row]) -> str:
    """How riccati's errors compare with the uncertainty that it publishes."""
    lines = []
    for case, detector, result in rows:
        inside = f'{100 * result.inside(case.truth_noise):.1f} %'
        if case.truth_noise:
            inside += f' ({100 * result.inside():.1f} %)'
        median, worst = np.degrees(np.percentile(result.errors['riccati'], [50, 100]))
        nees, lost = result.mean_nees(case.truth_noise), 100 * np.isnan(result.sigma).mean()
        cells = [_digits(median), _digits(worst), inside, f'{nees:.1f}', f'{lost:.1f} %']
        lines.append([case.name, detector, *cells])
    heads = ['Median', 'Worst', 'Inside the 95 % region', 'Mean NEES', 'Lost']
    return markdown(['Footage', 'Detector', *heads], lines)


def settings_table(rows: Sequence[Row]) -> str:
    """What the tuning chose for each seed."""
    lines = [
        [case.name, detector, method, ', '.join(_values(name, chosen) for name in chosen[0])]
        for case, detector, result in rows
        for method, chosen in result.choices.items()
        if chosen[0]
    ]
    return markdown(['Footage', 'Detector', 'Method', 'Settings'], lines)


def _values(name: str, choices: Sequence[Choice]) -> str:
    return f'{name} ' + '/'.join(f'{choice[name]:g}' for choice in choices)


def _digits(value: float) -> str:
    return f'{value:.{3 if value < 1 else 2 if value < 10 else 1}f}'


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog='python -m benchmarks.accuracy', description=__doc__)
    parser.add_argument('--data', type=Path, metavar='DIR', help='also run on these recordings')
    parser.add_argument('--only', default='', metavar='TEXT', help='footage with this in its name')
    parser.add_argument('--seeds', type=int, default=3, help='runs of a row (default: %(default)s)')
    parser.add_argument(
        '--duration', type=float, default=16, help='simulated seconds (default: %(default)s)'
    )
    parser.add_argument('--settings', action='store_true', help='also print the tuned settings')
    arguments = parser.parse_args(argv)
    if arguments.seeds < 2 or not 0 < arguments.duration <= 120:
        parser.error('give --seeds from 2, and a --duration above 0 and up to 120')
    rows: list[Row] = []
    try:
        cases = list(simulated_cases(arguments.duration))
        if arguments.data:
            cases += recorded_cases(arguments.data, arguments.duration)
        chosen = [case for case in cases if arguments.only.lower() in case.name.lower()]
        if not chosen:
            parser.error(f'--only matches none of: {"; ".join(case.name for case in cases)}')
        for case in chosen:
            print(f'{case.name} ...', file=sys.stderr, flush=True)
            rows += run(case, arguments.seeds)
    except InputError as error:
        print(f'error: {error}', file=sys.stderr)
        status = 2
    else:
        status = 0
    if rows:
        tables = [accuracy_table, consistency_table, *[settings_table] * arguments.settings]
        print('\n\n'.join(table(rows) for table in tables))
    return status


if __name__ == '__main__':
    sys.exit(main())
