"""One self-contained HTML page about a run, of bounded size however long the run was."""

import base64
import math
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

import cv2
import numpy as np

from bearing_eqf.health import InputError, Problem, counted
from bearing_eqf.observer.data.samples import Bearings, Estimate, Status
from bearing_eqf.report.charts import Charts, Layer
from bearing_eqf.report.decimation import Envelope, TimeAxis
from bearing_eqf.report.history import LOST, SILENT, History
from bearing_eqf.report.residuals import Residuals
from bearing_eqf.report.score import Scorer
from bearing_eqf.report.style import STYLE

_SHOWN_FEATURES = 4
_MAX_ROWS = 100
_MAX_TEXT = 1000
_PICTURE_SIDE = 640
_DELAY_COLORS = ('blue', 'orange', 'green', 'purple', 'red', 'gray')
_STATES = {
    Status.DETECTED: ('detected', 'green'),
    Status.FLOW: ('on flow', 'orange'),
    Status.COASTING: ('coasting', 'purple'),
    LOST: ('lost', 'gray'),
    SILENT: ('no output', 'red'),
}
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}</body>
</html>
"""


class Report:
    """Collects a run's data for the page.

    It keeps the arrays that it is given, so do not reuse them.
    """

    def __init__(self, title: str) -> None:
        self.scorer = Scorer(self._add_error)
        self._title = title
        self._axis = TimeAxis()
        self._history = History()
        self._errors = Envelope(2)
        self._ranges = Envelope()
        self._residuals = Residuals()
        self._picture = ''
        self._delays: dict[str, Envelope] = {}

    def add_estimate(self, estimate: Estimate) -> None:
        """Add an output of the observer, even one with no features."""
        self.scorer.add_estimate(estimate)
        self._residuals.add_estimate(estimate)
        self._history.add_estimate(self._axis.seconds('estimate', estimate.stamp_ns), estimate)

    def add_measured(self, arrival_ns: int, measured: Bearings, accepted: np.ndarray) -> None:
        """Add detections, their arrival on the camera's clock, and which passed the gate."""
        self.scorer.add_measured(arrival_ns, measured)
        seconds = self._axis.seconds('measured', measured.stamp_ns)
        self._history.add_measured(seconds, measured, accepted)
        self._residuals.add_measured(seconds, measured, accepted)

    def set_picture(self, bgr: np.ndarray) -> None:
        """The frame to show, with its overlay."""
        scale = min(_PICTURE_SIDE / max(bgr.shape), 1)
        size = [max(round(side * scale), 1) for side in bgr.shape[1::-1]]
        small = cv2.resize(bgr, size, interpolation=cv2.INTER_AREA)
        jpeg = cv2.imencode('.jpg', small, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
        self._picture = (
            '<img alt="A camera frame with the detections and the filtered bearings" '
            f'src="data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}">'
        )

    def add_delay(self, stream_name: str, stamp_ns: int, seconds: float) -> None:
        """How long after its stamp a message arrived. The first six streams are drawn."""
        if stream_name not in self._delays:
            if len(self._delays) == len(_DELAY_COLORS):
                return
            self._delays[stream_name] = Envelope()
        place = self._axis.seconds(f'delay of {stream_name}', stamp_ns)
        self._delays[stream_name].add(place, 1e3 * seconds)

    def add_range(self, stamp_ns: int, position: np.ndarray | None) -> None:
        """Add the primary target's position (3,) in metres, if it is known."""
        if position is not None:
            self._ranges.add(self._axis.seconds('range', stamp_ns), math.hypot(*position))

    def add_truth(self, truth: Bearings) -> None:
        """True bearings at one instant."""
        self.scorer.add_truth(truth)

    def write(
        self, path: str | Path, facts: Mapping[str, str], problems: Iterable[Problem]
    ) -> None:
        """Write the page, with `facts` as a table. Raises InputError if that is not possible."""
        errors, problems = self._error_figures(), list(problems)
        self._history.finish(self._axis.end)
        charts = Charts(self._axis.end, self._axis.jumps.column())
        body = (
            self._verdict(problems)
            + f'<header>{self._picture}{_cards(errors | self._run_figures())}</header>\n'
            + self._residual_section(charts)
            + _section('Problems', '', _problem_table(problems))
            + self._chart_sections(charts)
            + _section('Run', '', _table([_text(name), _text(facts[name])] for name in facts))
        )
        page = _PAGE.format(title=_text(self._title), style=STYLE, body=body)
        try:
            Path(path).write_bytes(page.encode('utf-8', 'replace'))
        except OSError as error:
            raise InputError(
                f'Cannot write {path}: {error.strerror}. Check the folder and its free space.',
                'report',
            ) from None

    def _add_error(self, stamp_ns: int, filtered: float, held: float) -> None:
        seconds = self._axis.seconds('truth', stamp_ns)
        self._errors.add(seconds, (math.degrees(filtered), math.degrees(held)))

    def _error_figures(self) -> dict[str, str]:
        score = self.scorer.result()
        errors = {
            'filtered, RMS error': score.filtered_rms,
            'held detection, RMS error': score.held_rms,
        }
        figures = {
            name: f'{math.degrees(rms):.3f}°' for name, rms in errors.items() if rms is not None
        }
        if score.samples:
            figures['of truth with no estimate'] = _percent(score.missing)
        return figures

    def _run_figures(self) -> dict[str, str]:
        history = self._history
        figures = {'of recording': f'{self._axis.end:.1f} s'}
        if history.state_seconds.any():
            figures['of time with no bearing'] = _percent(history.share_without)
        figures['detections rejected'] = f'{history.rejections:,} / {history.detections:,}'
        return figures

    def _verdict(self, problems: list[Problem]) -> str:
        errors = sum(problem.error for problem in problems)
        if not self._history.outputs.any():
            return '<p class="verdict alert">No bearing was published in this run.</p>\n'
        if errors:
            return (
                '<p class="verdict alert">Do not rely on these bearings: the run has '
                f'{counted(errors, "error")}, with the remedy below.</p>\n'
            )
        parts = [f'Bearings came for {_percent(1 - self._history.share_without)} of the time']
        if (rms := self.scorer.result().filtered_rms) is not None:
            parts.append(f'{math.degrees(rms):.3f}° RMS from the truth')
        elif (median := self._residuals.median) is not None:
            parts.append(f'typically {median:.3f}° from the detections')
        parts.append(f'with {counted(len(problems), "warning") if problems else "no problems"}')
        return f'<p class="verdict">{", ".join(parts)}.</p>\n'

    def _residual_section(self, charts: Charts) -> str:
        largest = self._residuals.largest
        layers = [
            Layer('accepted', 'ink', largest.column(0), 'dots'),
            Layer('rejected', 'red', largest.column(1), 'marks'),
        ]
        return _section(
            'Residuals',
            'A residual is the angle between a detection and the bearing that was published for '
            "the same time. It should be about as large as the detector's noise. If it grows when "
            "the camera turns, check the gyro's rotation and time offset.",
            charts.plot('Largest in each image (°)', layers, log=True),
        )

    def _chart_sections(self, charts: Charts) -> str:
        history, notes = self._history, ''
        if len(self._axis.jumps.column().bins):
            notes = '<p>The clock jumps at the dashed lines, but the time axis continues.</p>\n'
        errors = [
            Layer('held detection', 'gray', self._errors.column(1)),
            Layer('filtered', 'blue', self._errors.column(0)),
        ]
        sigma = Layer('least to greatest among the features', 'blue', history.sigma.column())
        distance = Layer('from its known size', 'blue', self._ranges.column())
        count = Layer('tracked', 'green', history.features.column())
        delays = [
            Layer(name[:80], color, delay.column())
            for (name, delay), color in zip(self._delays.items(), _DELAY_COLORS, strict=False)
        ]
        sections = (
            _section(
                'Bearing',
                'Azimuth is to the right of the optical axis and elevation above it. Detections '
                'are drawn at the stamp of their image. Rejected ones that are off the scale are '
                'drawn on its edge. Where a line widens to a band, it spans the range of values.',
                self._feature_charts(charts),
            ),
            _section('Range', '', charts.plot('To the primary target (m)', [distance])),
            _section(
                'Error',
                'The angle between the newest value that a controller has and the true bearing.',
                charts.plot('RMS over the features (°)', errors, log=True),
            ),
            _section(
                'Outages',
                'The states are those of the best feature at each moment.',
                self._state_chart(charts) + charts.plot('Features', [count]),
            ),
            _section('Uncertainty', '', charts.plot('σ per axis (°)', [sigma], log=True)),
            _section('Delays', '', charts.plot('From stamp to arrival (ms)', delays)),
        )
        return notes + ''.join(sections)

    def _feature_charts(self, charts: Charts) -> str:
        history = self._history
        longest = sorted(history.slots.items(), key=lambda item: -history.outputs[item[1]])
        parts = []
        for rank, (key, slot) in enumerate(longest[:_SHOWN_FEATURES]):
            worst = history.filtered.column(slot, 2)
            shades = [
                Layer(*_STATES[state], worst.where(worst.high == state), 'shade')
                for state in (Status.FLOW, Status.COASTING, LOST)
            ]
            parts.append(f'<details{"" if rank else " open"}><summary>Feature {key}</summary>')
            for axis, title in enumerate(('Azimuth (°)', 'Elevation (°)')):
                layers = [
                    Layer('measured', 'ink', history.measured.column(slot, 0, axis), 'dots'),
                    Layer('filtered', 'blue', history.filtered.column(slot, axis)),
                    Layer('rejected', 'red', history.measured.column(slot, 1, axis), 'marks'),
                ]
                parts.append(charts.plot(title, shades + layers))
            parts.append('</details>\n')
        return ''.join(parts)

    def _state_chart(self, charts: Charts) -> str:
        history = self._history
        if not (history.state_seconds.any() or history.detections):
            return ''
        rows = [
            Layer('detection accepted', 'ink', history.gate_results.column(0)),
            Layer('detection rejected', 'red', history.gate_results.column(1)),
        ]
        for state, (name, color) in _STATES.items():
            label = f'{name}, {history.state_seconds[state]:.1f} s'
            rows.append(Layer(label, color, history.states.column(state)))
        return charts.strips('Detections and states', rows)


def _text(value: object) -> str:
    """Anything from outside, as HTML text of bounded length."""
    text = str(value)
    return escape(text if len(text) <= _MAX_TEXT else text[:_MAX_TEXT] + '…')


def _percent(share: float) -> str:
    return '&lt; 0.1 %' if 0 < share < 0.001 else f'{100 * share:.1f} %'


def _section(heading: str, note: str, content: str) -> str:
    paragraph = f'<p>{note}</p>' if note else ''
    return f'<h2>{heading}</h2>{paragraph}\n{content}' if content else ''


def _cards(figures: Mapping[str, str]) -> str:
    cards = ''.join(f'<div><b>{value}</b>{name}</div>' for name, value in figures.items())
    return f'<div class="cards">{cards}</div>\n'


def _table(rows: Iterable[list[str]]) -> str:
    lines = [f'<tr><td>{"</td><td>".join(cells)}</td></tr>\n' for cells in rows]
    if len(lines) > _MAX_ROWS:
        lines[_MAX_ROWS:] = [f'<tr><td>and {len(lines) - _MAX_ROWS} more</td></tr>\n']
    return f'<table>{"".join(lines)}</table>\n' if lines else ''


def _problem_table(problems: Iterable[Problem]) -> str:
    return _table(
        [
            '<b class="alert">error</b>' if problem.error else 'warning',
            f'{problem.count:,}×',
            _text(problem.message),
        ]
        for problem in sorted(problems, key=lambda problem: (not problem.error, problem.kind))
    )
