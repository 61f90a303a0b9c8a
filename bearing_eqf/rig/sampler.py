"""Takes pairs of frames for the online calibration, and keeps those of the last 45 s."""

import dataclasses
from collections import deque
from collections.abc import Callable

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.rig.solver.collector import PERIOD_NS, PairCollector
from bearing_eqf.rig.solver.fixed_pattern import FixedPattern
from bearing_eqf.rig.solver.pairs import Pair

WINDOW, WINDOW_SECONDS = 100, 45  # pairs, and the time that they may span
SLOW_PERIOD_NS = 400_000_000
_PIXELS, _CELLS = 100_000, 48
# A fixed pattern is suspected if this share of the corners move by less than this share of a turn.
_FIXED_CORNERS, _FIXED_MOTION = 0.3, 0.15
_MIN_TURN = 0.01  # rad
_MAX_LOST = 5  # pairs in a row, after which it is the scene that was taken for a pattern


class PairSampler:
    """The pairs' stamps are those of the exposures."""

    def __init__(self) -> None:
        self.pairs: deque[Pair] = deque(maxlen=WINDOW)
        self._collector = PairCollector(_PIXELS, _CELLS)

    @property
    def lost(self) -> int:
        """How many pairs in a row had too few corners."""
        return self._collector.lost

    @property
    def has_pattern(self) -> bool:
        return self._collector.pattern.is_known

    def add(
        self, frame: Frame, camera: Camera, exposure_ns: Callable[[int], int], hurries: bool
    ) -> Pair | None:
        """Take each frame, and return the pair that it completes, if any."""
        collector = self._collector
        collector.period_ns = PERIOD_NS if hurries else SLOW_PERIOD_NS
        if not (collector.wants(frame.stamp_ns) and (pair := collector.add(frame, camera))):
            if collector.lost == _MAX_LOST:
                collector.pattern = FixedPattern()
            return None
        collector.lost = 0
        start_ns, end_ns = exposure_ns(pair.start_ns), exposure_ns(pair.end_ns)
        if end_ns > start_ns:
            pair = dataclasses.replace(pair, start_ns=start_ns, end_ns=end_ns)
        self.pairs.append(pair)
        while self.pairs[0].start_ns < pair.end_ns - WINDOW_SECONDS * 10**9:
            self.pairs.popleft()
        return pair

    def change_lens(self, camera: Camera) -> None:
        """Give the pairs so far the rays that their pixels have in this camera."""
        self._collector.abandon_pair()
        for index, pair in enumerate(list(self.pairs)):
            rays = camera.unproject(pair.camera.project(pair.rays)).reshape(pair.rays.shape)
            self.pairs[index] = dataclasses.replace(pair, rays=rays, camera=camera)

    def learn_pattern(self, speed: float) -> bool:
        """Take how fast the camera surely turned in the newest pair, in rad/s.

        Returns True if a fixed pattern has just become known. The pairs so far are then dropped.
        """
        pair, pattern = self.pairs[-1], self._collector.pattern
        if (turn := speed * pair.seconds) < _MIN_TURN:
            return False
        moved = np.linalg.norm(pair.rays[1] - pair.rays[0], axis=1)
        was_known = pattern.is_known
        has_fixed_corners = np.mean(moved < _FIXED_MOTION * turn) > _FIXED_CORNERS
        pattern.learn(self._collector.newest_image, bool(has_fixed_corners))
        if is_new := pattern.is_known and not was_known:
            self.pairs.clear()
            self._collector.abandon_pair()
        return is_new
