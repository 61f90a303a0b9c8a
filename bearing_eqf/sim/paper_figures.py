"""`bearing-eqf paper`: the study's table, and the paper's three plots of one run."""

from pathlib import Path

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.sim import paper

PLOTS = ('estimates.png', 'estimation_error.png', 'measurement_error.png')
_PLOTTED = {'paper': 'tab:blue', 'naive': 'tab:orange', 'riccati': 'tab:green'}


def run_observers(runs: paper.Runs) -> tuple[dict[str, np.ndarray], str]:
    """Every observer's estimates, and the table that compares them."""
    riccati, variances = paper.run_riccati(runs)
    estimates = {
        'paper': paper.run_paper(runs),
        'naive': paper.run_naive(runs),
        'riccati': riccati,
        'riccati, from e3': paper.run_riccati(runs, from_origin=True)[0],
    }
    steps, count, _ = runs.truth.shape
    lines = [
        f'{count} runs of {steps * paper.STEP:g} s; RMS over the last {paper.SCORED:g} s of each.',
        '',
        '| Observer         | Median RMS | Worst RMS | Median time to 5° | Worst time to 5° |',
        '|------------------|-----------:|----------:|------------------:|-----------------:|',
    ]
    for name, values in estimates.items():
        result = paper.summarize(runs, values)
        lines.append(
            f'| {name:<16} | {np.degrees(result.median_rms):9.3f}° '
            f'| {np.degrees(result.worst_rms):8.2f}° '
            f'| {result.median_settling:15.2f} s | {result.worst_settling:14.2f} s |'
        )
    low, high = paper.nees_band(count)
    nees = paper.mean_nees(runs, riccati, variances)
    lines += ['', f'Mean NEES of riccati: {nees:.2f} (95 % band: {low:.2f} to {high:.2f}).']
    return estimates, '\n'.join(lines)


def draw(runs: paper.Runs, estimates: dict[str, np.ndarray], folder: Path) -> None:
    """Plot the run in which the paper's observer has its median error."""
    from matplotlib.figure import Figure

    errors = paper.rms_errors(runs, estimates['paper'])
    run = int(np.argsort(errors)[len(errors) // 2])
    truth = runs.truth[:, run]
    times = paper.STEP * np.arange(len(truth))
    figures = [Figure((9, height), constrained_layout=True) for height in (6, 3.2, 3.2)]

    axes = figures[0].subplots(3, sharex=True)
    shown = times <= 6  # the inputs are too fast for a longer stretch to be legible
    for axis, plot in enumerate(axes):
        for name, color in _PLOTTED.items():
            plot.plot(times[shown], estimates[name][shown, run, axis], color, lw=1, label=name)
        plot.plot(times[shown], truth[shown, axis], 'k--', lw=0.8, label='truth')
        plot.set(ylabel='xyz'[axis], ylim=(-1.05, 1.05))
    axes[0].legend(ncol=4, loc='lower center', bbox_to_anchor=(0.5, 1))
    axes[-1].set(xlabel='time (s)')

    plot = figures[1].subplots()
    for name, color in _PLOTTED.items():
        error = np.degrees(sphere.angle(estimates[name][:, run], truth))
        plot.semilogy(times, error, color, lw=1, label=name)
    plot.set(xlabel='time (s)', ylabel='estimation error (°)', ylim=(0.05, 200))
    plot.legend(ncol=3)

    plot = figures[2].subplots()
    plot.plot(times, np.degrees(sphere.angle(runs.y[:, run], truth)), '.', ms=2)
    plot.set(xlabel='time (s)', ylabel='measurement error (°)')
    for figure, name in zip(figures, PLOTS, strict=True):
        figure.savefig(folder / name, dpi=100)
