"""Decides what time it is from the stamps alone, so that live and replay agree.

The gyro sets the time while its messages come, and the camera's stamps are checked against it.
Without the gyro, the camera sets the time. A stamp far from the present counts only once the next
ones confirm it. One bad stamp then costs one message, and a real jump causes one reset.
"""

from collections import Counter
from collections.abc import Callable

from bearing_eqf.health import Health

SECOND_NS = 10**9
GYRO_GAP_NS = 100_000_000  # a longer step between gyro samples needs confirming
GYRO_TIMEOUT_NS = 250_000_000  # of camera time without a gyro message
GYRO_JUMP_NS = SECOND_NS
CAMERA_JUMP_NS = 5 * SECOND_NS
REORDER_NS = 200_000_000  # gyro samples this far back are out of order, not a new start
CLOCK_GAP_COUNT = 3  # this many outlying stamps in a row show a gap between two clocks
MAX_STAMP_NS = 2**62


class Clock:
    """`on_jump` is called before the first stamp of a new stretch of time is admitted."""

    def __init__(
        self, expects_gyro: bool, max_delay_ns: int, health: Health, on_jump: Callable[[], None]
    ) -> None:
        self.now_ns: int | None = None
        self.gyro_leads = expects_gyro
        self._max_delay_ns = max_delay_ns
        self._health = health
        self._on_jump = on_jump
        self._gyro_ns = self._period_ns = 0
        self._camera_set_now = self._returns_to_camera = False
        self._unconfirmed: list[int] = []
        self._since_gyro: dict[str, int] = {}  # each stream's first stamp after the gyro's last
        self._outliers: Counter[str] = Counter()
        self._outlier_ns = 0  # how far ahead the newest was
        self._settled_ns = 0  # until then, outlying stamps are left over from before a jump

    def admit_gyro(self, stamp_ns: int) -> bool:
        """Whether this sample advances the present."""
        if not self._has_stamp('imu', stamp_ns):
            return False
        if stamp_ns == self._gyro_ns:
            return self.refuse_order('imu')  # and a gyro whose stamp is stuck counts as silent
        self._gyro_ns = stamp_ns
        self._since_gyro.clear()
        if self.now_ns is None:
            self.now_ns, self.gyro_leads = stamp_ns, True
            return True
        step_ns = stamp_ns - self.now_ns
        if self._camera_set_now and -GYRO_JUMP_NS <= step_ns <= 0:
            self.gyro_leads = True  # it is back, and has yet to catch up
            return False
        if -REORDER_NS <= step_ns <= 0:
            return self.refuse_order('imu')
        usual_ns = GYRO_JUMP_NS if self._camera_set_now else max(GYRO_GAP_NS, 3 * self._period_ns)
        if not 0 < step_ns <= min(usual_ns, GYRO_JUMP_NS):
            if not self._confirmed(stamp_ns, 2, GYRO_JUMP_NS):
                return self._drop('imu')
            if not 0 < step_ns <= GYRO_JUMP_NS:
                self._jump(stamp_ns, step_ns)
            step_ns = stamp_ns - self._unconfirmed[-2]
        elif self._unconfirmed:
            self._report_outlier('imu', self._unconfirmed[-1] - self.now_ns)
        self._unconfirmed.clear()
        self.now_ns, self._period_ns = stamp_ns, step_ns
        self.gyro_leads, self._camera_set_now = True, False
        return True

    def admit_camera(self, stream: str, stamp_ns: int) -> bool:
        """Whether an image, a detection or flow with this stamp can be placed in time."""
        if not self._has_stamp(stream, stamp_ns):
            return False
        ahead_ns = 0 if self.now_ns is None else stamp_ns - self.now_ns
        if self.gyro_leads and self._gyro_is_silent(stream, stamp_ns, ahead_ns):
            self.gyro_leads = False
        reach_ns = GYRO_JUMP_NS if self.gyro_leads else CAMERA_JUMP_NS
        if not -self._max_delay_ns <= ahead_ns <= reach_ns:
            if self.gyro_leads or not self._confirmed(stamp_ns, 3, CAMERA_JUMP_NS):
                return self._refuse_outlier(stream, ahead_ns)
            self._jump(stamp_ns, ahead_ns)
        if 0 < self._outliers[stream] < CLOCK_GAP_COUNT:
            self._report_outlier(stream, self._outlier_ns)
        self._outliers[stream] = 0
        if not self.gyro_leads:
            self._unconfirmed.clear()
            if self._returns_to_camera and stream in ('image', 'flow'):
                self.now_ns, self._returns_to_camera = stamp_ns, False
            self.now_ns, self._camera_set_now = max(self.now_ns or 0, stamp_ns), True
        return True

    def release_gyro(self) -> None:
        """The camera leads from its next frame on, even if that sets the present back."""
        self._returns_to_camera |= self.gyro_leads
        self.gyro_leads = False

    def resume_gyro(self, now_ns: int) -> None:
        """The gyro leads from here, on what may be another offset. It may have to catch up."""
        self.now_ns, self.gyro_leads, self._camera_set_now = now_ns, True, True
        self._gyro_ns, self._returns_to_camera = 0, False
        self._since_gyro.clear()

    def refuse_order(self, stream: str) -> bool:
        """Drop a message whose stamp repeats or steps back."""
        self._health.report(
            f'{stream}.order',
            f'Stamps on {stream} repeat or step back; those messages are dropped. Look for a '
            'second publisher on the topic, or a driver that stamps several samples alike.',
        )
        return self._drop(stream)

    def _gyro_is_silent(self, stream: str, stamp_ns: int, ahead_ns: int) -> bool:
        waited_ns = stamp_ns - self._since_gyro.setdefault(stream, stamp_ns)
        if not 0 <= waited_ns <= CAMERA_JUMP_NS:
            self._since_gyro[stream] = stamp_ns
            return False
        # A burst of flow for past frames spans some time too, but says nothing about the gyro.
        in_the_past = self.now_ns is not None and -self._max_delay_ns <= ahead_ns <= GYRO_TIMEOUT_NS
        return waited_ns > GYRO_TIMEOUT_NS and not in_the_past

    def _confirmed(self, stamp_ns: int, needed: int, within_ns: int) -> bool:
        if self._unconfirmed and stamp_ns == self._unconfirmed[-1]:
            return False
        if self._unconfirmed and abs(stamp_ns - self._unconfirmed[-1]) > within_ns:
            self._unconfirmed.clear()
        self._unconfirmed.append(stamp_ns)
        return len(self._unconfirmed) >= needed

    def _jump(self, stamp_ns: int, step_ns: int) -> None:
        self._health.report(
            'clock.jump',
            f'The stamps stepped by {step_ns * 1e-9:+.3f} s, so the tracks start afresh. That is '
            'normal when a bag loops or the sensors pause; otherwise keep the clock from stepping.',
        )
        self.now_ns, self._settled_ns = stamp_ns, stamp_ns + self._max_delay_ns
        self._on_jump()

    def _has_stamp(self, stream: str, stamp_ns: int) -> bool:
        if 0 < stamp_ns < MAX_STAMP_NS:
            return True
        self._health.report(
            f'{stream}.stamp',
            f'A message on {stream} has no usable stamp ({stamp_ns} ns) and is dropped. '
            'Have the publisher set header.stamp to the time of the measurement.',
        )
        return self._drop(stream)

    def _report_outlier(self, stream: str, ahead_ns: int) -> None:
        if (self.now_ns or 0) >= self._settled_ns:
            self._health.report(
                f'{stream}.stamp',
                f'A stamp on {stream} was {ahead_ns * 1e-9:+.3f} s from its neighbours, so that '
                "message was dropped. If that is frequent, check the publisher's clock.",
            )

    def _refuse_outlier(self, stream: str, ahead_ns: int) -> bool:
        self._outliers[stream] += 1
        self._outlier_ns = ahead_ns
        if self._outliers[stream] >= CLOCK_GAP_COUNT and (self.now_ns or 0) >= self._settled_ns:
            gap = abs(ahead_ns) * 1e-9
            side = 'ahead of' if ahead_ns > 0 else 'behind'
            leader = "the IMU's" if self.gyro_leads else "the newest image's"
            slow = ' If they are just late, raise observer.max_delay.' * (ahead_ns < 0 and gap < 10)
            self._health.report(
                'clock.gap',
                f'Stamps on {stream} are {gap:.3f} s {side} {leader}, so they are dropped. Put '
                'both on one clock, or set imu.time_offset (`bearing-eqf calibrate` measures it).'
                + slow,
                error=True,
            )
        return self._drop(stream)

    def _drop(self, stream: str) -> bool:
        self._health.counts[f'{stream} dropped'] += 1
        return False
