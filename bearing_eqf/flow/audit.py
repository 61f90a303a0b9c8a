"""Whether flow gets a feature from one detection to the next.

A small or faint target leaves its patch to the background, and nothing in the images shows it. But
the detections then run away from the summed flow. Flow is measured on, and withheld while they do.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

SPACING_NS = 150_000_000  # between the detections that are compared, so that a slip can add up
BAN_NS = 3 * 10**9  # after a slip that went on, since a target at rest agrees with any background
SIGMAS = 4.0
SCALE_ERROR, DRIFT = 0.3, 0.01  # what sound flow may be off by: a share of its travel, and rad/s
# A miss faster than this, in rad/s, is taken for an outlier of the detector. Flow that has just
# agreed GOOD_RECORD times cannot have begun to slip fast.
FASTEST_SLIP, FASTEST_NEW_SLIP = 0.6, 0.25
GOOD_RECORD = 2
_ALIGNED = 0.7  # cosine between two misses that continue each other

Vector = Sequence[float]  # in the gyro's still frame


class _Fix(NamedTuple):
    stamp_ns: int
    offset: Vector  # the detection less the travel: constant while flow is sound
    travel: Vector
    sigma: float


class Audit:
    """The account of one feature's flow against its detections, accepted or not."""

    def __init__(self) -> None:
        self.due_ns = 0  # an earlier detection is of no use
        self._stamps: list[int] = []
        self._travels: list[Vector] = []
        self._fixes: list[_Fix] = []
        self._miss: Vector | None = None  # of the newest fix, if it disagreed
        self._agreements = 0
        self._doubted = False
        self._banned_until_ns = 0

    def trusts(self, stamp_ns: int) -> bool:
        """Whether flow that ends at this stamp should be used."""
        return not self._doubted and stamp_ns >= self._banned_until_ns

    def add_step(self, start_ns: int, end_ns: int, step: Vector, oldest_ns: int) -> None:
        """Take flow, trusted or not. No detection before `oldest_ns` will follow."""
        if not self._stamps or self._stamps[-1] != start_ns:
            self._stamps, self._travels, self._fixes = [start_ns], [(0.0, 0.0, 0.0)], []
        x, y, z = self._travels[-1]
        self._stamps.append(end_ns)
        self._travels.append((x + step[0], y + step[1], z + step[2]))
        while self._stamps[1] < oldest_ns:
            del self._stamps[0], self._travels[0]

    def add_detection(self, stamp_ns: int, direction: Vector, sigma: float) -> None:
        """Take a detection from `due_ns` on, once the flow of its frame has been measured."""
        travel = self._travel_at(stamp_ns)
        if travel is None:
            return
        fix = _Fix(stamp_ns, _difference(direction, travel), travel, sigma)
        earlier, self._fixes = self._fixes, [*self._fixes[-1:], fix]
        self.due_ns = stamp_ns + SPACING_NS
        if not earlier:
            return
        last = earlier[-1]
        # Agreement with the fix before last shows that the last was an outlier.
        if any(math.dist(fix.offset, e.offset) < _tolerance(fix, e) for e in earlier):
            self._agreements, self._miss, self._doubted = self._agreements + 1, None, False
            return
        miss = _difference(fix.offset, last.offset)
        speed = math.hypot(*miss) / ((stamp_ns - last.stamp_ns) * 1e-9)
        if speed > FASTEST_SLIP:
            # One of the two is an outlier, so the patch may not have been on the feature at all.
            self._fixes, self._miss = [], None
            return
        goes_on = self._miss is not None and _cosine(miss, self._miss) > _ALIGNED
        if goes_on or stamp_ns < self._banned_until_ns:
            self._banned_until_ns = stamp_ns + BAN_NS
        self._doubted = self._agreements < GOOD_RECORD or speed < FASTEST_NEW_SLIP
        self._agreements, self._miss = 0, miss

    def _travel_at(self, stamp_ns: int) -> Vector | None:
        stamps = self._stamps
        if not stamps or not stamps[0] <= stamp_ns <= stamps[-1]:
            return None
        after = max(bisect_left(stamps, stamp_ns), 1)
        share = (stamp_ns - stamps[after - 1]) / (stamps[after] - stamps[after - 1])
        pairs = zip(self._travels[after - 1], self._travels[after], strict=True)
        return [a + share * (b - a) for a, b in pairs]


def _tolerance(fix: _Fix, earlier: _Fix) -> float:
    return math.hypot(
        SIGMAS * math.hypot(fix.sigma, earlier.sigma),
        SCALE_ERROR * math.dist(fix.travel, earlier.travel),
        DRIFT * (fix.stamp_ns - earlier.stamp_ns) * 1e-9,
    )


def _difference(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def _cosine(a: Vector, b: Vector) -> float:
    return (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) / (math.hypot(*a) * math.hypot(*b))
