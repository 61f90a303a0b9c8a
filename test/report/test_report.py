import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from bearing_eqf.health import InputError, Problem
from bearing_eqf.observer.data.samples import Bearings, Estimate, Status
from bearing_eqf.report.decimation import BINS, Envelope, TimeAxis
from bearing_eqf.report.page import Report
from bearing_eqf.report.score import Score, Scorer

pytestmark = pytest.mark.filterwarnings('error')

YEAR = 3.15e7


def ns(seconds):
    return 1_600_000_000 * 10**9 + round(seconds * 1e9)


def bearings(seconds, angle, ids=(1,)):
    rays = np.zeros((len(ids), 3))
    rays[:] = np.sin(angle), 0, np.cos(angle)
    return Bearings(ns(seconds), np.array(ids, int), rays)


def estimate(seconds, angle, ids=(1,), status=Status.DETECTED):
    base, ones = bearings(seconds, angle, ids), np.ones(len(ids), int)
    rays = base.directions
    return Estimate(base.stamp_ns, base.ids, rays, 0 * rays, 0.002 * ones, 0 * ones, status * ones)


def fly(sink, start=0.0, duration=6, lead=0):
    """A steady turn at 0.1 rad/s. Outputs are 0.001 off; detections come at 10 Hz, 0.1 s late."""
    steps = 50 * duration
    for step in range(-abs(lead), steps + abs(lead)):
        if 0 <= step + lead < steps:
            sink.add_truth(bearings(start + (step + lead) / 50, (step + lead) / 500))
        if 0 <= step < steps:
            now = start + step / 50
            if step % 5 == 0:
                verdict = [np.array([step != 50])] if isinstance(sink, Report) else []
                sink.add_measured(ns(now), bearings(now - 0.1, step / 500 - 0.01), *verdict)
            sink.add_estimate(estimate(now, step / 500 + 0.001))


HELD_RMS = np.sqrt(np.mean((0.01 + np.arange(5) / 500) ** 2))


@pytest.mark.parametrize('lead', [-60, -1, 0, 60])
def test_the_score_does_not_depend_on_when_truth_is_added(lead):
    scorer = Scorer()
    fly(scorer, lead=lead)
    assert scorer.result() == Score(300, pytest.approx(0.001), pytest.approx(HELD_RMS), 0)


@pytest.mark.parametrize('second_start', [0, -YEAR, YEAR])
def test_the_score_survives_a_jump_of_the_clock(second_start):
    scorer = Scorer()
    fly(scorer)
    fly(scorer, second_start)
    assert scorer.result() == Score(600, pytest.approx(0.001), pytest.approx(HELD_RMS), 0)


def test_only_what_a_controller_has_is_scored():
    scorer = Scorer()
    for seconds, angle in [(0.9, 0.5), (1.00009, 0.02), (1.0002, 0.7)]:
        scorer.add_estimate(estimate(seconds, angle))
    scorer.add_measured(ns(0.90), bearings(0.8, 0.03))
    scorer.add_measured(ns(0.95), bearings(0.7, 0.6))  # an older image that arrives later
    scorer.add_measured(ns(1.01), bearings(1.0, 0.0))  # not there yet
    scorer.add_truth(bearings(1.0, 0.0))
    assert scorer.result() == Score(1, pytest.approx(0.02), pytest.approx(0.03), 0)


def test_missing_estimates_count_from_each_ids_first():
    assert Scorer().result() == Score(0, None, None, 0)
    scorer = Scorer()
    for second, ids in enumerate([(), (1,), (1, 2), (2,), ()]):
        scorer.add_estimate(estimate(second, 0.0, ids))
        scorer.add_truth(bearings(second, 0.0, (3, 2, 1)))
    assert scorer.result() == Score(7, 0, None, pytest.approx(3 / 7))


def test_an_envelope_keeps_single_spikes():
    envelope, values = Envelope(), np.zeros(200_000)
    values[1234], values[150_001] = 5, -7
    for part in np.split(np.arange(len(values)), 100):
        envelope.extend(part / 50, values[part])
    series = envelope.column()
    assert BINS // 2 <= len(series.bins) <= BINS
    assert series.bins[series.high == 5].tolist() == [1234 / 50 // series.width]
    assert series.bins[series.low == -7].tolist() == [150_001 / 50 // series.width]


@pytest.mark.parametrize('restart', [0, -YEAR, YEAR])
def test_the_time_axis_runs_on_through_a_jump(restart):
    axis = TimeAxis()
    for second in range(11):
        axis.seconds('imu', ns(second))
    assert axis.seconds('imu', ns(restart)) == pytest.approx(10)
    axis.seconds('imu', ns(restart + 3))
    assert axis.end == pytest.approx(13)


def test_a_late_or_long_silent_stream_keeps_its_place():
    axis = TimeAxis()
    axis.seconds('imu', ns(0))
    axis.seconds('camera', ns(0))
    for second in range(301):
        axis.seconds('imu', ns(second))
    axis.seconds('imu', ns(0))
    assert axis.seconds('camera', ns(299)) == pytest.approx(299)
    assert axis.seconds('camera', ns(1)) == pytest.approx(301)


class Page(HTMLParser):
    def __init__(self, report, path, facts=None, problems=()):
        super().__init__()
        report.write(path / 'report.html', facts or {}, problems)
        self.source = (path / 'report.html').read_text(encoding='utf-8')
        self.elements, self.text = [], ''
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + '|'

    def paths(self, style):
        paths = [found for tag, found in self.elements if tag == 'path']
        return [path['d'] for path in paths if path['class'] == style]


def test_the_page_shows_the_run_and_is_the_same_each_time(tmp_path):
    pages = []
    for _ in range(2):
        report = Report('flight')
        fly(report)
        fly(report)
        report.add_delay('image', ns(1), 0.1)
        pages.append(Page(report, tmp_path, {'mode': 'riccati'}))
    page = pages[0]
    assert page.source == pages[1].source
    for text in ('0.057°', f'{np.degrees(HELD_RMS):.3f}°', '2 / 120', '12.2 s', 'clock jumps'):
        assert text in page.text
    for heading in ('Bearing', 'Error', 'Outages', 'Uncertainty', 'Delays', 'Run'):
        assert f'<h2>{heading}</h2>' in page.source
    assert [marks.count('M') for marks in page.paths('red marks')] == [2, 2, 2]
    assert not re.search(r'\bnan\b|\binf\b|https?:|url\(|src=|href=', page.source)


def test_the_verdict_rests_on_the_errors_the_truth_or_the_residuals(tmp_path):
    report = Report('flight')
    assert 'No bearing was published' in Page(report, tmp_path).text
    for step in range(100):
        report.add_estimate(estimate(step / 50, step / 500))
        seen = bearings(step / 50 - 0.11, (step - 5.5) / 500 + 0.002)
        report.add_measured(ns(step / 50), seen, np.array([True]))
    warning, error = (Problem('kind', 'text', 1, is_error) for is_error in (False, True))
    wanted = '100.0 % of the time, typically 0.115° from the detections, with 1 warning.'
    assert wanted in Page(report, tmp_path, problems=[warning]).text
    assert 'Do not rely on these' in Page(report, tmp_path, problems=[warning, error]).text
    fly(report, 2)
    assert '0.057° RMS from the truth, with no problems.' in Page(report, tmp_path).text


def test_names_from_the_bag_stay_text(tmp_path):
    name = '"></svg></title><img src=x>{body}'
    report = Report(name + '\udcff')
    report.add_delay(name, ns(0), 0.1)
    page = Page(report, tmp_path, {name: name}, [Problem(name, name, 1, True)])
    assert page.text.count(name) == 6
    assert 'img' not in {tag for tag, _ in page.elements}


def test_runs_with_nothing_to_show(tmp_path):
    report = Report('empty')
    assert 'No bearing was published' in Page(report, tmp_path).text
    report.add_estimate(estimate(0, 0, ()))
    report.add_measured(ns(0), bearings(0, 0, ()), np.zeros(0, bool))
    report.add_measured(ns(3), bearings(3, 0), np.array([False]))
    report.add_truth(bearings(0, 0))
    page = Page(report, tmp_path)
    assert 'No bearing was published' in page.text
    assert 'no output, 3.0 s' in page.text
    with pytest.raises(InputError, match='Cannot write'):
        report.write(tmp_path / 'missing' / 'report.html', {}, [])


def test_an_hour_stays_small_and_keeps_its_short_outages(tmp_path):
    report, sizes = Report('hour'), []
    for step in range(18_000):
        now, angle = step / 5, 0.3 * np.sin(step)
        ids = () if step == 9000 else np.arange(200) + step // 100 * 50 * (step > 12_000)
        if not 4000 < step < 4010:
            status = Status.COASTING if step == 300 else Status.DETECTED
            report.add_estimate(estimate(now, angle, ids, status))
        if step % 20 == 0:
            report.add_measured(ns(now), bearings(now, angle, ids), np.ones(len(ids), bool))
            report.add_truth(bearings(now, angle, ids))
        if step in (1800, 17_999):
            page = Page(report, tmp_path)
            sizes.append(len(pickle.dumps(report)))
    assert len(page.source) < 600_000
    assert sizes[1] < 1.5 * sizes[0]
    for text in ('coasting, 0.2 s', 'lost, 0.2 s', 'no output, 2.0 s'):
        assert text in page.text
    assert page.paths('purple bars')[0].count('M') == page.paths('gray bars')[0].count('M') == 1
