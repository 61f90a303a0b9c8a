"""Inline SVG charts over time. Colours and line styles come from the classes in style.py."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from bearing_eqf.report.decimation import Series

_WIDTH, _LEFT, _RIGHT, _TOP, _BELOW = 1100, 130, 1080, 8, 24
_PLOT_HEIGHT, _ROW_HEIGHT = 160, 20
_LOG_DECADES = 4
_SPARSE = 150  # so few dots can be drawn large without hiding the line
_BRIDGE_SECONDS = 0.06

Scale = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Layer:
    """One series of a chart."""

    label: str
    color: str  # a class of the style sheet
    series: Series
    # 'line'; 'dots'; 'marks', which do not set the range; 'shade', which fills the whole height
    shape: str = 'line'


class Charts:
    """Draws charts that share one time axis."""

    def __init__(self, duration: float, jumps: Series) -> None:
        self._duration = max(duration, 0.1)
        self._jumps = jumps

    def plot(self, title: str, layers: Sequence[Layer], log: bool = False) -> str:
        """A figure with a legend, or nothing if there are no values."""
        layers = [layer for layer in layers if len(layer.series.bins)]
        ranged = [layer.series for layer in layers if layer.shape in ('line', 'dots')]
        ranged = ranged or [layer.series for layer in layers if layer.shape == 'marks']
        if not ranged:
            return ''
        low, high = min(s.low.min() for s in ranged), max(s.high.max() for s in ranged)
        ticks, scale = _log_axis(low, high) if log else _linear_axis(low, high)
        parts = [
            f'<path class="grid" d="M{_LEFT} {y:.0f}H{_RIGHT}"/>{_side_label(y, f"{tick:.7g}")}'
            for tick, y in zip(ticks, scale(ticks), strict=True)
        ]
        parts += [self._layer(layer, scale) for layer in layers]
        legend = ''.join(
            f'<span><i class="{layer.color} {layer.shape}"></i>{escape(layer.label)}</span>'
            for layer in layers
        )
        return self._figure(title, legend, parts, _PLOT_HEIGHT)

    def strips(self, title: str, layers: Sequence[Layer]) -> str:
        """One labelled row for each layer, filled wherever its series has a value."""
        parts = []
        for row, layer in enumerate(layers):
            top = _TOP + row * _ROW_HEIGHT
            bars = self._bars(layer.series, top + 3, _ROW_HEIGHT - 6)
            parts.append(
                f'<path class="grid" d="M{_LEFT} {top + _ROW_HEIGHT // 2}H{_RIGHT}"/>'
                f'{_side_label(top + _ROW_HEIGHT / 2, layer.label)}'
                f'<path class="{layer.color} bars" d="{bars}"/>'
            )
        return self._figure(title, '', parts, len(layers) * _ROW_HEIGHT)

    def _x(self, seconds: np.ndarray) -> np.ndarray:
        return _LEFT + (_RIGHT - _LEFT) * np.minimum(seconds / self._duration, 1)

    def _centres(self, series: Series) -> np.ndarray:
        return self._x((series.bins + 0.5) * series.width)

    def _bars(self, series: Series, top: int, height: int) -> str:
        """A rectangle for each stretch of bins, bridging the time between two samples."""
        reach = math.ceil(_BRIDGE_SECONDS / series.width)
        first = series.bins[np.diff(series.bins, prepend=-np.inf) > reach]
        last = series.bins[np.diff(series.bins, append=np.inf) > reach]
        edges = zip(self._x(first * series.width), self._x((last + 1) * series.width), strict=True)
        return ''.join(
            f'M{left:.1f} {top}H{right:.1f}v{height}H{left:.1f}z' for left, right in edges
        )

    def _layer(self, layer: Layer, scale: Scale) -> str:
        series = layer.series
        x, low, high = self._centres(series), scale(series.low), scale(series.high)
        sparse = ''
        if layer.shape == 'shade':
            path = self._bars(series, _TOP, _PLOT_HEIGHT)
        elif layer.shape == 'line':
            # Out along the greatest values and back along the least: a band, or else a line.
            path = ''.join(
                f'M{" ".join(_points(x[run], high[run]) + _points(x[run], low[run])[::-1])}z'
                for run in series.runs()
            )
        else:
            spots = dict.fromkeys(_points(x, low) + _points(x, high))
            path = ''.join(f'M{spot}h0' for spot in spots)
            sparse = ' sparse' * (layer.shape == 'dots' and len(spots) < _SPARSE)
        return f'<path class="{layer.color} {layer.shape}{sparse}" d="{path}"/>'

    def _figure(self, title: str, legend: str, parts: list[str], height: int) -> str:
        ticks = _ticks(0, self._duration, 10)
        axis = ''.join(
            f'<path class="grid" d="M{x:.0f} {_TOP}v{height}"/>'
            f'<text x="{x:.0f}" y="{_TOP + height + 17}" text-anchor="middle">{tick:g} s</text>'
            for tick, x in zip(ticks, self._x(ticks), strict=True)
        )
        jumps = ''.join(f'M{x:.0f} {_TOP}v{height}' for x in self._centres(self._jumps))
        return (
            f'<figure><figcaption><b>{escape(title)}</b>{legend}</figcaption>'
            f'<svg viewBox="0 0 {_WIDTH} {_TOP + height + _BELOW}" role="img" '
            f'aria-label="{escape(title)}">{axis}{"".join(parts)}'
            f'<path class="jump" d="{jumps}"/></svg></figure>\n'
        )


def _side_label(y: float, text: str) -> str:
    return f'<text x="{_LEFT - 8}" y="{y + 4:.0f}" text-anchor="end">{escape(text)}</text>'


def _points(x: np.ndarray, y: np.ndarray) -> list[str]:
    return [f'{a:.1f} {b:.1f}' for a, b in zip(x, y, strict=True)]


def _ticks(low: float, high: float, most: int) -> np.ndarray:
    """Round values in a range: multiples of 1, 2 or 5 times a power of ten."""
    least = (high - low) / most
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step


def _height(share: np.ndarray) -> np.ndarray:
    return _TOP + _PLOT_HEIGHT * (1 - np.clip(share, 0, 1))


def _linear_axis(low: float, high: float) -> tuple[np.ndarray, Scale]:
    margin = (
        max(0.06 * (high - low), 1e-5 * abs(high), 0.05) if high > low else 2 + 1e-5 * abs(high)
    )
    if low == high > 0:  # a constant count or delay reads best against zero
        low, margin = 0.0, 0.06 * high
    low, high = low - margin, high + margin
    return _ticks(low, high, 6), lambda values: _height((values - low) / (high - low))


def _log_axis(low: float, high: float) -> tuple[np.ndarray, Scale]:
    top = math.floor(math.log10(max(high, 1e-6))) + 1
    bottom = min(math.floor(math.log10(max(low, 10.0 ** (top - _LOG_DECADES)))), top - 1)

    def scale(values: np.ndarray) -> np.ndarray:
        return _height((np.log10(np.maximum(values, 1e-300)) - bottom) / (top - bottom))

    return 10.0 ** np.arange(bottom, top + 1), scale
