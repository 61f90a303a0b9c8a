"""Bearings as they are now, from a gyro and from detections and flow that come late."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from bearing_eqf.config import Config
from bearing_eqf.geometry import sphere
from bearing_eqf.health import Health, InputError
from bearing_eqf.observer.data.events import (
    AttitudeDisturbance,
    DetectionEvent,
    Filter,
    FlowStart,
    Forecast,
)
from bearing_eqf.observer.data.readout import in_camera
from bearing_eqf.observer.data.rows import every, match
from bearing_eqf.observer.data.samples import (
    FIRST_CHOSEN_ID,
    Bearings,
    Estimate,
    Flow,
    IntervalPrediction,
    Status,
)
from bearing_eqf.observer.data.screening import INTERVALS_NS, screen_bearings, screen_flow
from bearing_eqf.observer.imm.filter import ImmFilter
from bearing_eqf.observer.paper.fixed_gain import FixedGainFilter
from bearing_eqf.observer.timing.clock import GYRO_JUMP_NS, GYRO_TIMEOUT_NS, Clock
from bearing_eqf.observer.timing.derotation import Derotation
from bearing_eqf.observer.timing.gyro import GyroHistory
from bearing_eqf.observer.timing.timeline import Timeline
from bearing_eqf.observer.timing.timeout import StreamTimeout

MAX_WAITING = 512
MAX_RATE = 1e3  # rad/s
UNMEASURED_RATE = 1.0  # rad/s: how fast the camera may turn while there is no gyro
UNMEASURED_ACCELERATION = 20.0  # rad/s²: how fast its rate may change within a gap
BRIDGED_GAP_NS = 30_000_000  # shorter gaps in the gyro are interpolated without comment
# The user is told when these shares of the detections are rejected, or alternate widely in sign.
MAX_REJECTED, MAX_AUTOCORRELATION = 0.45, 0.3
REJECTION_GAIN = 0.03  # per message: the share of rejections is a mean over about 30 of them
START_GAP = 0.05  # s for which the camera may have turned unmeasured before the gyro's first sample
_ON_FLOW, _COASTING = np.uint8(Status.FLOW), np.uint8(Status.COASTING)


class Observer:
    """Fuses the three inputs, each at its own stamp and in any order of arrival.

    All stamps are on the camera's clock, and all vectors in its optical frame.
    """

    def __init__(self, config: Config | None = None, health: Health | None = None) -> None:
        config = config or Config()
        self.settings = config.observer
        self.health = health or Health()
        # Called with each set of detections once it is fused, and a mask of the accepted ones.
        self.on_fused: Callable[[Bearings, np.ndarray], None] | None = None
        self.epoch = 0  # counts the resets
        self._max_delay_ns = int(self.settings.max_delay * 1e9)
        self.clock = Clock(config.imu.enabled, self._max_delay_ns, self.health, self._restart)
        self._serial = itertools.count()
        self._start: Filter = ImmFilter() if self.settings.mode == 'riccati' else FixedGainFilter()
        self._on_gyro = False  # whether the still frame is following the gyro
        self.gyro_is_blind = False  # whether its samples only tell the time, with a rate of zero
        self._restart()

    def reset(self) -> None:
        """Forget every feature."""
        self._timeline = Timeline(self._start)
        self._waiting: list[tuple[int, int, Bearings | Flow]] = []
        self._detector, self._flow = StreamTimeout(), StreamTimeout()
        self._rejections = 0.0
        self.epoch += 1

    @property
    def revision(self) -> int:
        """While this stays the same, so does every forecast."""
        return self._timeline.revision

    @property
    def has_gyro(self) -> bool:
        """Whether the gyro's turns are being taken out of v̄."""
        return self._on_gyro and not self.gyro_is_blind

    @property
    def gyro_noise(self) -> float:
        """The gyro's noise density as measured against the flow, in rad/s/√Hz."""
        stamp_ns = max(self._flow.newest_ns, self._timeline.oldest_ns)
        return self._timeline.state_at(stamp_ns, self.settings).gyro_noise

    def use_filter(self, start: Filter) -> None:
        """Begin anew with this filter, in place of that of `observer.mode`."""
        self._start = start
        self.reset()

    def add_gyro(self, stamp_ns: int, rate: Sequence[float] | np.ndarray) -> bool:
        """Take ω in rad/s. Returns whether it advanced the present to `stamp_ns`."""
        x, y, z = map(float, rate)
        if not abs(x) + abs(y) + abs(z) < MAX_RATE:
            raise InputError(
                f'The gyro reports ({x:g}, {y:g}, {z:g}) rad/s, which cannot be; the sample is '
                'dropped. Check the driver, and imu.gyro_scale if it gives other units.',
                'imu.rate',
            )
        stamp_ns = int(stamp_ns)
        if not self.clock.admit_gyro(stamp_ns):
            return False
        gap_ns = stamp_ns - (self.gyro.newest_ns or 0)
        before = self.gyro.rate
        self.gyro.add(stamp_ns, (x, y, z), continues=self._on_gyro)
        if not self._on_gyro:
            self._on_gyro = True
            self._timeline.add(
                AttitudeDisturbance(
                    stamp_ns, (START_GAP * UNMEASURED_RATE) ** 2, UNMEASURED_RATE**2
                )
            )
        elif gap_ns > BRIDGED_GAP_NS:
            self._bridge(stamp_ns, gap_ns, math.dist(before, (x, y, z)))
        self._catch_up()
        return True

    def replace_gyro(
        self, stamps: np.ndarray, rates: np.ndarray, change: np.ndarray | None = None
    ) -> None:
        """Take the recent samples anew, as another calibration gives them. The tracks go on.

        They hold from the newest image that was fused. If they differ from the old ones only by a
        small `change` of the rate, v̄ is corrected for it, and otherwise it is learnt again.
        """
        now_ns, newest_ns = self.clock.now_ns, int(stamps[-1])
        if now_ns is None or abs(newest_ns - now_ns) > GYRO_JUMP_NS:
            return
        if not self.clock.gyro_leads and newest_ns < now_ns - GYRO_TIMEOUT_NS:
            return  # it is silent, and must not take the present back to its last sample
        fused_ns = self._detector.newest_ns, self._flow.newest_ns, self._timeline.oldest_ns
        since_ns = max(*fused_ns, int(stamps[0]))
        later = stamps > since_ns
        self.gyro.cut(since_ns, tuple(rates[max(len(rates) - later.sum() - 1, 0)].tolist()))
        for stamp_ns, rate in zip(stamps[later].tolist(), rates[later].tolist(), strict=True):
            self.gyro.add(stamp_ns, tuple(rate))
        if change is None or not self._on_gyro:
            self._timeline.add(AttitudeDisturbance(since_ns, 0.0, UNMEASURED_RATE**2))
        else:
            self._timeline.add(
                AttitudeDisturbance(since_ns, 0.0, 0.0, (*self.gyro.attitude(since_ns) @ change,))
            )
        self._on_gyro = True
        self.clock.resume_gyro(max(newest_ns, since_ns))
        self._catch_up()

    def add_detections(self, bearings: Bearings) -> None:
        """Take y, which must come from a detector and never from the flow."""
        self._add('measured', screen_bearings(bearings, self.settings.bearing_noise, self.health))

    def add_flow(self, flow: Flow) -> None:
        """Take v̄ over a past interval."""
        self._add('flow', screen_flow(flow, self.settings.flow_noise, self.health))

    def admit(self, stream: str, stamp_ns: int) -> bool:
        """Place one of the camera's stamps in time. Without a gyro, this advances the present."""
        if not self.clock.admit_camera(stream, stamp_ns):
            return False
        if stream in ('image', 'flow'):
            self.derotation.exposures.add_stamp(stamp_ns)
        if not self.clock.gyro_leads:
            if self._on_gyro:
                self._on_gyro = False
                self._timeline.add(
                    AttitudeDisturbance(self.gyro.newest_ns or 0, 0.0, UNMEASURED_RATE**2)
                )
            self._catch_up()
        return True

    def estimate(self, stamp_ns: int | None = None) -> Estimate:
        """The features that are not lost, now or at a stamp up to `observer.max_delay` ago."""
        stamp_ns = int(self.clock.now_ns or 0) if stamp_ns is None else int(stamp_ns)
        is_past = stamp_ns != self.clock.now_ns
        attitude = (self.derotation if is_past else self.gyro).attitude(stamp_ns)
        ids, _, variance, _, flowed_ns, size = forecast = self.forecast(stamp_ns)
        directions, velocity, sigma, age = in_camera(forecast, attitude, stamp_ns)
        status = np.zeros(len(ids), np.uint8)
        estimate = Estimate(
            stamp_ns,
            ids.copy(),
            directions,
            velocity,
            sigma,
            age,
            status,
            size.copy(),
            self.has_gyro,
        )
        settings, overdue = self.settings, self._detector.overdue_ns * 1e-9
        # The usual case, decided in plain floats. A NaN fails the first test.
        all_sure = sum(variance.tolist()) <= settings.max_sigma**2
        if all_sure and max(age.tolist(), default=0) <= min(overdue, settings.max_age):
            return estimate
        flowing = flowed_ns >= stamp_ns - self._flow.overdue_ns
        status += (age > overdue) * np.where(flowing, _ON_FLOW, _COASTING)
        good = (variance <= settings.max_sigma**2) & (age <= settings.max_age)
        return estimate if every(good) else estimate.take(good)

    def predict(self, start_ns: int, end_ns: int) -> IntervalPrediction:
        """For the flow tracker: every track in one image, and the turn to a later one."""
        settings, stamp_ns = self.settings, max(start_ns, self._timeline.oldest_ns)
        prediction = self._timeline.state_at(stamp_ns, settings).predict(stamp_ns, settings)
        alive = prediction.detected_ns >= start_ns - int(settings.max_age * 1e9)
        ids, still, velocity, size, detected_ns = (
            prediction if every(alive) else (column[alive] for column in prediction)
        )
        dt = (end_ns - start_ns) * 1e-9
        start_ns, end_ns = map(self.derotation.exposures.exposure_ns, (start_ns, end_ns))
        then = self.gyro.attitude(start_ns)
        directions = sphere.normalize(still.dot(then))
        features = ids, directions, velocity.dot(then), size, detected_ns
        turn, rate = then.T.dot(self.gyro.attitude(end_ns)), self.gyro.turn(start_ns, end_ns)
        return IntervalPrediction(*features, then, turn, rate / dt if dt else rate)

    def prepare(self) -> None:
        """Do now the work that the next `estimate` would, to keep it off the gyro's path."""
        self.forecast(self.clock.now_ns or 0)

    def forecast(self, stamp_ns: int) -> Forecast:
        """Every track in the still frame, the lost ones included."""
        stamp_ns = max(stamp_ns, self._timeline.oldest_ns)
        return self._timeline.state_at(stamp_ns, self.settings).forecast(stamp_ns, self.settings)

    def _restart(self) -> None:
        self.gyro = GyroHistory()
        self.derotation = Derotation(self.gyro)
        self._on_gyro = False
        self._prune_ns = 0
        self.reset()

    def _bridge(self, stamp_ns: int, gap_ns: int, rate_change: float) -> None:
        """Add the uncertainty of interpolating across a gap in the gyro."""
        gap = gap_ns * 1e-9
        error = rate_change * gap / 6
        if gap_ns > 2.5 * self.gyro.period_ns():  # otherwise the gyro is just slow
            error = max(error, min(UNMEASURED_ACCELERATION * gap**2 / 6, UNMEASURED_RATE * gap))
            self.health.report(
                'imu.gap',
                f'The gyro has a gap of {gap * 1e3:.0f} ms, bridged by interpolation. If that is '
                "frequent, check the driver's rate, the link and the CPU load.",
            )
        parts = gap_ns // BRIDGED_GAP_NS
        for part in range(parts):
            self._timeline.add(
                AttitudeDisturbance(stamp_ns - 1 - part * gap_ns // parts, error**2 / parts, 0.0)
            )

    def _add(self, stream: str, sample: Bearings | Flow) -> None:
        if not self.admit(stream, sample.stamp_ns):
            return
        heapq.heappush(self._waiting, (sample.stamp_ns, next(self._serial), sample))
        if len(self._waiting) > MAX_WAITING:
            heapq.heappop(self._waiting)
            self.health.counts[f'{stream} dropped'] += 1
        self._catch_up()

    def _catch_up(self) -> None:
        """Fuse what the gyro has reached, and forget what nothing can change any more."""
        now_ns = self.clock.now_ns
        if now_ns is None:
            return
        while self._waiting and self._waiting[0][0] <= now_ns:
            sample = heapq.heappop(self._waiting)[2]
            if len(sample.ids) and sample.stamp_ns >= self._timeline.oldest_ns:
                if isinstance(sample, Flow):
                    self._fuse_flow(sample, now_ns)
                else:
                    self._fuse_detections(sample, now_ns)
        if now_ns >= self._prune_ns:
            self._prune_ns = now_ns + 100_000_000
            self._waiting = [w for w in self._waiting if w[0] <= now_ns + GYRO_JUMP_NS]
            heapq.heapify(self._waiting)
            horizon_ns = now_ns - self._max_delay_ns
            self._timeline.forget_before(horizon_ns - 250_000_000, self.settings)
            self.gyro.forget_before(horizon_ns - INTERVALS_NS[1])

    def _fuse_flow(self, flow: Flow, now_ns: int) -> None:
        start_ns = flow.stamp_ns - flow.interval_ns
        if 0 < self._flow.newest_ns - start_ns < flow.interval_ns // 5:
            start_ns = self._flow.newest_ns  # a rounded interval must not overlap the one before
        if start_ns < self._timeline.oldest_ns:
            return
        self._timeline.add(FlowStart(start_ns, flow.ids))
        self._timeline.add(self.derotation.derotate(flow, start_ns, self.has_gyro))
        self._flow.add(flow.stamp_ns, now_ns)

    def _fuse_detections(self, seen: Bearings, now_ns: int) -> None:
        assert seen.sigma is not None and seen.size is not None
        still = seen.directions.dot(self.derotation.attitude(seen.stamp_ns).T)
        self._timeline.add(DetectionEvent(seen.stamp_ns, seen.ids, still, seen.sigma**2, seen.size))
        if seen.ids[0] < FIRST_CHOSEN_ID:  # a chosen box has a pace of its own
            self._detector.add(seen.stamp_ns, now_ns)
        after = self._timeline.state_at(seen.stamp_ns, self.settings)
        accepted = match(seen.ids, after.accepted(seen.stamp_ns))[1]
        rejected = len(accepted) - int(np.count_nonzero(accepted))
        self.health.counts['detections accepted'] += len(accepted) - rejected
        self.health.counts['detections rejected'] += rejected
        self._rejections += REJECTION_GAIN * (rejected / len(accepted) - self._rejections)
        too_noisy = after.negative_autocorrelation > MAX_AUTOCORRELATION and seen.sigma.any()
        if self._rejections > MAX_REJECTED or too_noisy:
            self.health.report(
                'measured.rejected',
                f'The detections scatter more than expected, and {self._rejections:.0%} of them '
                'are rejected. Set observer.bearing_noise to 0 so that it is learnt, check that '
                'ids are stable, and run `bearing-eqf check` on a recording.',
            )
        if self.on_fused:
            self.on_fused(seen, accepted)
