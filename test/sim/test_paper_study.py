"""The paper's simulation, and `bearing-eqf paper`."""

import numpy as np
import pytest

from bearing_eqf.cli.entry import main
from bearing_eqf.geometry import sphere
from bearing_eqf.sim import paper, paper_figures

COUNT = 60


@pytest.fixture(scope='module')
def runs():
    return paper.simulate(COUNT, duration=7)


@pytest.fixture(scope='module')
def riccati(runs):
    return paper.run_riccati(runs)


def test_the_simulation_has_the_noise_and_outliers_of_the_paper(runs):
    errors = np.degrees(sphere.angle(runs.y, runs.truth))
    assert np.mean(errors > 25) == pytest.approx(0.01, abs=0.002)
    per_axis = np.sqrt(np.mean(errors[errors < 25] ** 2) / 2)
    assert per_axis == pytest.approx(np.degrees(paper.BEARING_NOISE), rel=0.03)
    assert np.std(sphere.dot(runs.v, runs.truth)) == pytest.approx(0.1, rel=0.03)


def test_a_seed_fixes_the_runs():
    a, b, c = (paper.simulate(2, duration=0.1, seed=seed).y for seed in (1, 1, 2))
    assert np.array_equal(a, b) and not np.allclose(a, c)


def test_riccati_is_accurate_at_once_and_consistent(runs, riccati):
    summary = paper.summarize(runs, riccati[0])
    assert np.degrees(summary.median_rms) < 0.7
    assert summary.worst_settling < 0.2
    low, high = paper.nees_band(COUNT)
    assert low < paper.mean_nees(runs, *riccati) < high


def test_riccati_converges_from_the_origin_too(runs):
    start = paper.Runs(runs.truth[:50], runs.y[:50], runs.omega[:50], runs.v[:50])
    estimates = paper.run_riccati(start, from_origin=True)[0]
    np.testing.assert_allclose(estimates[0] - sphere.E3, 0, atol=1e-12)
    assert np.degrees(sphere.angle(estimates[-1], start.truth[-1])).max() < 5


def test_no_run_is_lost_among_30_percent_outliers(runs, riccati):
    dirty = paper.simulate(COUNT, duration=7, outlier_share=0.3)
    errors = paper.rms_errors(dirty, paper.run_riccati(dirty)[0])
    assert errors.max() < 2 * np.median(paper.rms_errors(runs, riccati[0]))


def test_the_fixed_gain_observers_converge_and_the_naive_one_is_less_noisy():
    runs = paper.simulate(20, duration=14)
    exact, naive = (paper.summarize(runs, run(runs)) for run in (paper.run_paper, paper.run_naive))
    assert naive.median_rms < exact.median_rms < np.radians(3)


def test_nees_band_is_that_of_chi_squared():
    means = np.random.default_rng(0).chisquare(2 * 50, 100_000) / 50
    np.testing.assert_allclose(paper.nees_band(50), np.quantile(means, [0.025, 0.975]), rtol=0.01)


def test_command_prints_the_table_draws_the_plots_and_overwrites_nothing(tmp_path, capsys):
    pytest.importorskip('matplotlib')
    command = ['paper', '--runs', '2', '--output', str(tmp_path)]
    assert main(command) == 0
    table = capsys.readouterr().out
    assert all(f'| {name} ' in table for name in ('paper', 'naive', 'riccati'))
    for name in paper_figures.PLOTS:
        assert (tmp_path / name).read_bytes().startswith(b'\x89PNG')
    assert main(command) != 0
    assert '--overwrite' in capsys.readouterr().err
