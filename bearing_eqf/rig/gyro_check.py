"""Notices while running that the configured gyro disagrees with the images.

This module decides when to look: quickly while the camera is lively and nothing is known, and
seldom otherwise. `rig.verdict` judges what was seen.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import numpy.ma  # or NumPy imports it on the first quantile, which stalls a frame

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.health import Health
from bearing_eqf.rig.pairs import Pair, Pairs, PairTracker
from bearing_eqf.rig.verdict import LAGS, LIVELY, MESSAGES, Verdict, judge

_PIXELS, _CELLS, _PATCH = 26_000, 40, 9
_MIN_CORNERS = 18  # fewer could all lie on one moving target
# A pair ends once the gyro has turned this far or this long has passed, to stand out from noise.
_ENOUGH_TURN, _ENOUGH_TIME = 0.04, 0.09
_MAX_SPAN_NS = 260_000_000
_WINDOW, _JUDGE_EVERY = 10, 5  # samples
_FAST, _WATCHFUL, _SLOW = 0.15, 0.5, 1.6  # seconds between samples
_HASTE = 30  # samples that may be taken fast without a verdict
_HISTORY, _HISTORY_STEP = 800, 0.02  # entries, and the least seconds between two
_REPEAT_NS = 500_000_000


class _Sample(NamedTuple):
    pair: Pair
    turn: np.ndarray
    times: tuple[float, float]  # on the check's own clock


class GyroCheck:
    """Reports 'imu.disagrees' twice a second for as long as that is so."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self.reset()

    def reset(self) -> None:
        """Forget everything, as after a jump of the clock or a change of the rig."""
        self._stamp_ns = 0
        # Seconds and summed turns. Both stand still through a gap, so neither ever jumps.
        self._time = 0.0
        self._angle = [0.0, 0.0, 0.0]
        self._history: deque[tuple[float, ...]] = deque([(0.0, 0.0, 0.0, 0.0)], maxlen=_HISTORY)
        self._usual_rate = [0.0, 0.0, 0.0]

        self._tracker: PairTracker | None = None
        self._start_time, self._start_angle = self._time, self._angle
        self._samples: deque[_Sample] = deque(maxlen=_WINDOW)
        self._started = self._kept = 0
        self._haste = _HASTE

        self._judging: Iterator[None] = iter(())
        self._latest = self._settled = Verdict.UNKNOWN
        self._silent_ns = _REPEAT_NS

    def update(self, previous: Frame, frame: Frame, camera: Camera, turn: np.ndarray) -> None:
        """Take two consecutive frames, and the gyro's rotation vector between them."""
        span_ns = frame.stamp_ns - previous.stamp_ns
        self._silent_ns += max(span_ns, 0)
        if self._settled in MESSAGES and self._silent_ns >= _REPEAT_NS:
            message = f'The gyro disagrees with the images: {MESSAGES[self._settled]}'
            self._health.report('imu.disagrees', message, error=True)
            self._silent_ns = 0
        parts = turn.tolist()  # plain floats are quicker for what is done on every frame
        usable = 0 < span_ns < _MAX_SPAN_NS and math.hypot(*parts) < 1e6
        zoomed = self._tracker and self._tracker.camera != camera
        if not usable or zoomed or previous.stamp_ns != self._stamp_ns:
            self._tracker = None
        self._stamp_ns = frame.stamp_ns
        if not usable:
            return
        lively = self._advance(parts, span_ns * 1e-9)
        # A call does one piece of work at most, so that none takes long.
        if self._tracker:
            self._finish_sample(self._tracker, frame)
        elif next(self._judging, True) and self._is_due(lively):
            self._tracker = PairTracker(frame, camera, _PIXELS, _CELLS, _PATCH)
            self._start_time, self._start_angle = self._time, self._angle
            self._started += 1

    def _advance(self, turn: list[float], span: float) -> bool:
        """Note the turn, and tell whether it departs from the last second's rate."""
        self._time += span
        self._angle = [angle + part for angle, part in zip(self._angle, turn, strict=True)]
        if self._time - self._history[-1][0] >= _HISTORY_STEP:
            self._history.append((self._time, *self._angle))
        change = [part / span - rate for part, rate in zip(turn, self._usual_rate, strict=True)]
        self._usual_rate = [r + span * c for r, c in zip(self._usual_rate, change, strict=True)]
        return math.hypot(*change) > LIVELY

    def _is_due(self, lively: bool) -> bool:
        pause = _SLOW
        if lively and self._haste:
            pause = _FAST
        elif lively and self._settled is not Verdict.AGREES:
            pause = _WATCHFUL
        # Uneven pauses cannot fall into step with a periodic motion.
        return self._time - self._start_time > pause * (0.5 + self._started * 0.618 % 1)

    def _finish_sample(self, tracker: PairTracker, frame: Frame) -> None:
        span, turn = self._time - self._start_time, np.subtract(self._angle, self._start_angle)
        if span < _ENOUGH_TIME / 4 or (span < _ENOUGH_TIME and turn @ turn < _ENOUGH_TURN**2):
            return
        self._tracker = None
        self._haste = max(self._haste - 1, 0)
        tracker.follow(frame)
        pair = tracker.pair()
        if len(pair.before) >= _MIN_CORNERS:
            self._samples.append(_Sample(pair, turn, (self._start_time, self._time)))
            self._kept += 1
            if self._kept >= _WINDOW and self._kept % _JUDGE_EVERY == 0:
                self._judging = self._judge()

    def _judge(self) -> Iterator[None]:
        pairs, turns, times = zip(*self._samples, strict=True)
        verdict = yield from judge(
            Pairs.stack(pairs, pairs[0].start_ns), np.array(turns), lambda: self._lagged(times)
        )
        # It takes the same verdict twice running to speak, to fall silent or to relax.
        if verdict is not Verdict.UNKNOWN:
            if verdict is self._latest:
                self._settled = verdict
            self._haste = 0 if verdict is self._settled else _HASTE
        self._latest = verdict

    def _lagged(self, times: tuple[tuple[float, float], ...]) -> np.ndarray:
        """(L, P, 3): the turns that the samples would have had with each of LAGS."""
        clock, *angles = np.array(self._history).T
        shifted = np.array(times) + LAGS[:, None, None]
        return np.stack([np.diff(np.interp(shifted, clock, axis))[..., 0] for axis in angles], -1)
