"""The observer's outputs and the detections of a whole run, decimated for the report."""

import numpy as np

from bearing_eqf.observer.data.samples import Bearings, Estimate
from bearing_eqf.report.decimation import Envelope

# States after those of Status: the output lacks the feature, or there is no output at all.
LOST, SILENT = 3, 4
_STATES = 5
_MAX_PLOTTED = 16
_BATCH = 512
_FLAGS = np.where(np.eye(_STATES), 1.0, np.nan)


class History:
    """Keeps statistics of all features, and the trajectories of the first few."""

    def __init__(self) -> None:
        self.slots: dict[int, int] = {}  # id to column, for the features that are plotted
        self.outputs = np.zeros(_MAX_PLOTTED, int)  # how many outputs each of them was in
        self.filtered = Envelope(_MAX_PLOTTED, 3)  # azimuth, elevation, state
        self.measured = Envelope(_MAX_PLOTTED, 2, 2)  # accepted, rejected; azimuth, elevation
        self.sigma = Envelope()  # in degrees
        self.features = Envelope()  # how many are tracked
        self.states = Envelope(_STATES)  # set where this is the state of the best feature
        self.gate_results = Envelope(2)  # set where a detection was accepted, or rejected
        self.state_seconds = np.zeros(_STATES)
        self.detections = 0
        self.rejections = 0
        self._pending: list[tuple[float, Estimate]] = []
        self._previous: float | None = None
        self._period = 0.0

    @property
    def share_without(self) -> float:
        """The share of the time in which there was no bearing."""
        return self.state_seconds[LOST:].sum() / (self.state_seconds.sum() or 1)

    def add_estimate(self, seconds: float, estimate: Estimate) -> None:
        """Add an output. Outputs are processed in batches, since they come at the gyro's rate."""
        self._pending.append((seconds, estimate))
        if len(self._pending) >= _BATCH:
            self._flush()

    def add_measured(self, seconds: float, measured: Bearings, accepted: np.ndarray) -> None:
        """Add detections. `accepted` (N,) tells which of them passed the gate."""
        rejected = ~np.asarray(accepted, bool)
        count = int(rejected.sum())
        self.detections += len(rejected)
        self.rejections += count
        self.gate_results.add(seconds, np.where([count < len(rejected), count > 0], 1.0, np.nan))
        self._assign_slots(measured.ids[~rejected])
        rows, slots = self._find_slots(measured.ids)
        values = np.full((_MAX_PLOTTED, 2, 2), np.nan)
        values[slots, rejected[rows].astype(int)] = angles(measured.directions[rows])
        self.measured.add(seconds, values)

    def finish(self, end: float) -> None:
        """Bring everything up to date, and note it if the output stopped before the run did."""
        self._flush()
        last = self._previous or 0.0
        if end - last > max(self._longest_step(), 0.5):
            self._note_silence(last, end)
            self._previous = end

    def _assign_slots(self, ids: np.ndarray) -> None:
        if len(self.slots) < _MAX_PLOTTED:
            for key in np.unique(ids)[: 2 * _MAX_PLOTTED].tolist():
                if len(self.slots) < _MAX_PLOTTED:
                    self.slots.setdefault(key, len(self.slots))

    def _find_slots(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of `ids` that are plotted, and their slots."""
        keys = np.array(list(self.slots), np.int64)
        order = np.argsort(keys)
        rows = np.flatnonzero(ids <= max(self.slots, default=-1))
        slots = order[np.searchsorted(keys[order], ids[rows])]
        found = keys[slots] == ids[rows]
        return rows[found], slots[found]

    def _flush(self) -> None:
        if not self._pending:
            return
        times, estimates = zip(*self._pending, strict=True)
        self._pending = []
        seconds = np.array(times)
        counts = np.array([len(estimate.ids) for estimate in estimates])
        ids, directions, sigma, status = (
            np.concatenate([getattr(estimate, name) for estimate in estimates])
            for name in ('ids', 'directions', 'sigma', 'status')
        )
        filled = counts > 0
        starts = (np.cumsum(counts) - counts)[filled]
        for extreme in (np.fmin, np.fmax):
            self.sigma.extend(seconds[filled], np.degrees(extreme.reduceat(sigma, starts)))
        self.features.extend(seconds, counts.astype(float))
        best = np.full(len(seconds), LOST)
        best[filled] = np.minimum.reduceat(status, starts)
        self._note_states(seconds, best)

        self._assign_slots(ids)
        rows, slots = self._find_slots(ids)
        owners = np.searchsorted(np.cumsum(counts), rows, 'right')
        values = np.full((len(seconds), _MAX_PLOTTED, 3), [np.nan, np.nan, LOST])
        values[owners, slots, :2], values[owners, slots, 2] = (
            angles(directions[rows]),
            status[rows],
        )
        self.filtered.extend(seconds, values)
        self.outputs += np.bincount(slots, minlength=_MAX_PLOTTED)

    def _longest_step(self) -> float:
        return max(5 * self._period, 0.05)

    def _note_states(self, seconds: np.ndarray, states: np.ndarray) -> None:
        steps = np.maximum(np.diff(seconds, prepend=self._previous or 0.0), 0)
        self._previous = seconds[-1]
        if len(steps) > 8 or not self._period:
            self._period = float(np.median(steps))
        silent = steps > self._longest_step()
        for end, step in zip(seconds[silent], steps[silent], strict=True):
            self._note_silence(end - step, end)
        self.state_seconds += np.bincount(states[~silent], steps[~silent], _STATES)
        self.states.extend(seconds, _FLAGS[states])

    def _note_silence(self, start: float, end: float) -> None:
        self.states.fill(start, end, _FLAGS[SILENT])
        self.state_seconds[SILENT] += end - start


def angles(directions: np.ndarray) -> np.ndarray:
    """Azimuth (to the right) and elevation (upwards) from the optical axis, in degrees."""
    x, y, z = directions.T
    return np.degrees(np.stack([np.arctan2(x, z), np.arctan2(-y, np.sqrt(x * x + z * z))], -1))
