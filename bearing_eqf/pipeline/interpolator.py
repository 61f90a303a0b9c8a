"""The primary target's bearing between two measurements, without a full estimate each time.

Until the next detection or flow, it follows a smooth curve in the still frame. A parabola through
three estimates keeps within some 10⁻⁵ rad of that, and leaves only the gyro's turn to each sample.
"""

import math

from bearing_eqf.observer.timing.gyro import Vector
from bearing_eqf.pipeline.pipeline import Pipeline

SPAN_NS = 60_000_000


class BearingInterpolator:
    """Call `fit` just after a `poll`. It then replaces the next polls while it `is_valid`."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._observer = pipeline, pipeline.observer
        self._start_ns, self._revision = 0, -1
        self._config = pipeline.config
        self._terms: list[list[float]] = []  # for each axis, those of 1, s and s²

    def fit(self) -> None:
        """Fit the parabola, unless the target's σ exceeds its limit anywhere in the span."""
        observer, primary = self._observer, self._pipeline.primary
        self._start_ns, self._revision = observer.clock.now_ns or 0, -1
        # Beyond the newest sample the gyro stands still, so these are all in the present frame.
        ahead = [observer.estimate(self._start_ns + n * SPAN_NS // 2) for n in (1, 2)]
        if bearings := primary.bearings_until(ahead):
            terms = [
                (a, 4 * b - 3 * a - c, 2 * (a + c - 2 * b))
                for a, b, c in zip(*bearings, strict=True)
            ]
            self._terms = observer.gyro.attitude(self._start_ns).dot(terms).tolist()
            self._revision, self._config = observer.revision, self._pipeline.config

    @property
    def is_valid(self) -> bool:
        observer = self._observer
        is_current = self._revision == observer.revision and self._config is self._pipeline.config
        is_current &= self._pipeline.primary.is_in_view  # which a new selection ends
        return is_current and 0 <= (observer.clock.now_ns or 0) - self._start_ns <= SPAN_NS

    def bearing(self) -> Vector:
        """Return the present bearing in the optical frame."""
        now_ns = self._observer.clock.now_ns or 0
        s = (now_ns - self._start_ns) / SPAN_NS
        x, y, z = (a + s * (b + s * c) for a, b, c in self._terms)
        length = math.hypot(x, y, z)
        return self._observer.gyro.in_camera(now_ns, (x / length, y / length, z / length))
