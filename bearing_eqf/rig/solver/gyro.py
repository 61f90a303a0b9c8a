"""A recorded gyro, in its own units, axes and clock."""

import numpy as np

from bearing_eqf.geometry import so3


class GyroLog:
    """Gyro rates (N, 3) at increasing times (N,) in seconds, interpolated linearly."""

    def __init__(self, times: np.ndarray, rates: np.ndarray) -> None:
        self.times = times
        self._rates = rates
        steps = np.diff(times)
        self._slopes = np.diff(rates, axis=0) / steps[:, None]
        areas = 0.5 * (rates[1:] + rates[:-1]) * steps[:, None]
        self._angles = np.concatenate([np.zeros((1, 3)), np.cumsum(areas, 0)])
        is_gap = steps > max(0.03, 3.5 * float(np.median(steps)))
        self._gaps_before = np.concatenate([[0], np.cumsum(is_gap)])

    def projected(self, projection: np.ndarray) -> 'GyroLog':
        """Return the log of the rates that this matrix (3, 3) keeps."""
        return GyroLog(self.times, self._rates @ projection)

    def smoothed(self, seconds: float) -> 'GyroLog':
        """Return the log of the moving average over this time."""
        start = np.maximum(self.times - seconds / 2, self.times[0])
        end = np.minimum(self.times + seconds / 2, self.times[-1])
        return GyroLog(self.times, self.mean_rates(start, end))

    def integral(self, times: np.ndarray) -> np.ndarray:
        """∫ rate dt from the first sample to each time; constant outside the log."""
        times = np.clip(times, self.times[0], self.times[-1])
        index = self._interval(times)
        since = (times - self.times[index])[..., None]
        mean = self._rates[index] + 0.5 * since * self._slopes[index]
        return self._angles[index] + since * mean

    def mean_rates(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The mean rate over each interval."""
        return (self.integral(end) - self.integral(start)) / (end - start)[..., None]

    def covers(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Which intervals lie inside the log and meet no gap."""
        gaps = self._gaps_before[self._interval(end) + 1] - self._gaps_before[self._interval(start)]
        return (start >= self.times[0]) & (end <= self.times[-1]) & (gaps == 0)

    def rotations(self, spans: np.ndarray, scale: float, bias: np.ndarray) -> np.ndarray:
        """Integrate scale · raw − bias over the (2, P) time spans, giving (P, 3, 3) rotations."""
        times = np.linspace(spans[0], spans[1], 5)
        pieces = scale * np.diff(self.integral(times), axis=0)
        steps = so3.exp(pieces - np.diff(times, axis=0)[..., None] * bias)
        return steps[0] @ steps[1] @ steps[2] @ steps[3]

    def _interval(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.times, times, 'right') - 1, 0, len(self.times) - 2)


def spread(rates: np.ndarray) -> np.ndarray:
    """The standard deviations of (N, 3) rates along their principal axes, largest first."""
    return np.linalg.svd(rates - rates.mean(0), compute_uv=False) / np.sqrt(len(rates))
