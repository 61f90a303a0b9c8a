"""The frame that the integrated gyro holds still. In it, only v̄ moves a bearing.

This runs for every gyro sample, so it uses plain floats: NumPy's overhead would dominate.
"""

import functools
import itertools
import math
import statistics
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
_STILL: Vector = (0.0, 0.0, 0.0)


class _Knot(NamedTuple):
    stamp_ns: int
    quaternion_xyzw: Quaternion
    integral: Vector
    rate_before: Vector  # the mean over the interval that ends here


class GyroHistory:
    """Q(t) with Q' = Q S(ω) over the recent past. Q b is a bearing b in the still frame.

    Outside the samples that it holds, Q stands still.
    """

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._knots: list[_Knot] = []
        self.rate = _STILL  # the newest sample

    @property
    def newest_ns(self) -> int | None:
        return self._stamps[-1] if self._stamps else None

    def add(self, stamp_ns: int, rate: Vector, continues: bool = True) -> None:
        """Append a sample. Unless it `continues` the last one, Q stands still in between."""
        if self._knots:
            (a, b, c), (x, y, z) = self.rate, rate
            mean = (0.5 * (a + x), 0.5 * (b + y), 0.5 * (c + z)) if continues else _STILL
            knot = _advance(self._knots[-1], mean, stamp_ns)
        else:
            knot = _Knot(stamp_ns, (0.0, 0.0, 0.0, 1.0), _STILL, _STILL)
        self.rate = rate
        self._stamps.append(stamp_ns)
        self._knots.append(knot)

    def cut(self, stamp_ns: int, rate: Vector) -> None:
        """End the history at this stamp, to go on from there at `rate`."""
        knot, count = self._at(stamp_ns), bisect_left(self._stamps, stamp_ns)
        if knot.stamp_ns != stamp_ns:
            knot = knot._replace(stamp_ns=stamp_ns, rate_before=_STILL)
        self._stamps[count:], self._knots[count:], self.rate = [stamp_ns], [knot], rate

    def period_ns(self) -> int:
        """The usual step between the newest samples, of which there must be two."""
        return statistics.median_low(b - a for a, b in itertools.pairwise(self._stamps[-8:]))

    def forget_before(self, stamp_ns: int) -> None:
        """Free what no query from `stamp_ns` on needs."""
        count = bisect_right(self._stamps, stamp_ns) - 1
        if count > 0:
            del self._stamps[:count], self._knots[:count]

    def attitude(self, stamp_ns: int) -> np.ndarray:
        """Q(t). The array is shared."""
        return _matrix(self._at(stamp_ns).quaternion_xyzw)

    def in_camera(self, stamp_ns: int, still: Vector) -> Vector:
        """Q(t)ᵀ times a vector of the still frame."""
        x, y, z, w = quaternion = self._at(stamp_ns).quaternion_xyzw
        return _multiply(_multiply((-x, -y, -z, w), (*still, 0.0)), quaternion)[:3]

    @staticmethod
    def rotation(rate: Vector, duration_ns: int) -> np.ndarray:
        """Return exp(S(ω) t) for a constant rate."""
        start = _Knot(0, (0.0, 0.0, 0.0, 1.0), _STILL, _STILL)
        return _matrix(_advance(start, rate, duration_ns).quaternion_xyzw)

    def turn(self, start_ns: int, end_ns: int) -> np.ndarray:
        """The rotation vector of Q(start)ᵀ Q(end)."""
        x, y, z, w = self._at(start_ns).quaternion_xyzw
        x, y, z, w = _multiply((-x, -y, -z, w), self._at(end_ns).quaternion_xyzw)
        sine = math.hypot(x, y, z) + 1e-300
        scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w)
        return np.array((x * scale, y * scale, z * scale))

    def integral(self, start_ns: int, end_ns: int) -> np.ndarray:
        """∫ ω dt. Unlike `turn`, it does not wrap at π."""
        return np.subtract(self._at(end_ns).integral, self._at(start_ns).integral)

    def _at(self, stamp_ns: int) -> _Knot:
        if not self._knots:
            return _Knot(stamp_ns, (0.0, 0.0, 0.0, 1.0), _STILL, _STILL)
        after = bisect_right(self._stamps, stamp_ns)
        if after == 0 or after == len(self._knots):
            return self._knots[-1 if after else 0]
        if self._stamps[after - 1] == stamp_ns:
            return self._knots[after - 1]
        return _advance(self._knots[after - 1], self._knots[after].rate_before, stamp_ns)


@functools.lru_cache(16)
def _matrix(quaternion_xyzw: Quaternion) -> np.ndarray:
    x, y, z, w = quaternion_xyzw
    rows = (
        *(1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        *(2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        *(2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )
    return np.array(rows).reshape(3, 3)


def _advance(knot: _Knot, rate: Vector, stamp_ns: int) -> _Knot:
    dt = (stamp_ns - knot.stamp_ns) * 1e-9
    x, y, z = rate[0] * dt, rate[1] * dt, rate[2] * dt
    angle = math.hypot(x, y, z) + 1e-300
    scale = math.sin(0.5 * angle) / angle
    q = _multiply(knot.quaternion_xyzw, (x * scale, y * scale, z * scale, math.cos(0.5 * angle)))
    norm = math.hypot(*q)
    a, b, c = knot.integral
    unit = (q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm)
    return _Knot(stamp_ns, unit, (a + x, b + y, c + z), rate)


def _multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    a, b, c, d = p
    x, y, z, w = q
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )
