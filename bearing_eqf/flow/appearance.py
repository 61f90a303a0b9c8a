"""Whether a patch is still its feature. Flow on an occluder or the background is as clean as any.

A patch must go on resembling what the detector saw. Once it has faded, been lost, or suddenly
changed its course, only a close resemblance or a fresh detection restores the trust in it.
"""

import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.flow import patches
from bearing_eqf.flow.patches import Patch, Point

# The correlation that is asked for:
LEAST = 0.4  # always; sound patches at an edge in depth fall well below 0.6
AFTER_LOSS = 0.9
AFTER_JOLT = 0.96  # where an occluder's edge cuts a marker's, it makes a corner much like its own
STEADY, CHANGE_PIXELS = 0.85, 6.0  # below this correlation, sigma grows by so much per unit

JOLT_PIXELS, JOLT_FACTOR = 1.5, 5.0  # a jolt exceeds both: the latter times the usual change
# An occluder's edge can mislead the detector too, so detections this near an upset prove nothing.
UNSAFE_NS = 150_000_000
_SETTLING = 3  # steps
_MEMORY = 0.2  # share of the newest change of step in the usual one


class Look(NamedTuple):
    """Where a feature was in a frame in which it was detected."""

    frame: Frame
    pixel: Point
    jacobian: np.ndarray  # of the pixel by the bearing in the gyro's still frame


class _Suspicion(NamedTuple):
    """It ends when the patch resembles `look` by `needed`, or with a look from `until_ns` on."""

    look: Look
    needed: float
    until_ns: int


class Appearance:
    """What one feature has looked like lately."""

    def __init__(self, window: int) -> None:
        self.newest_ns = 0  # stamp of the newest look
        self._window = window
        self._looks: list[Look] = []  # from the newest that is UNSAFE_NS older than the last
        self._usual_change = math.inf
        self._velocity: list[float] = []  # pixels/s in the still frame, up to `_moved_ns`
        self._moved_ns = 0
        self._steps_since_jolt = _SETTLING
        self._at_silence: float | None = None
        self._suspicion: _Suspicion | None = None

    def remember(self, look: Look) -> None:
        """Take a look that is newer than the others."""
        self.newest_ns, self._at_silence = look.frame.stamp_ns, None
        self._looks.append(look)
        while len(self._looks) > 1 and self._looks[1].frame.stamp_ns <= self.newest_ns - UNSAFE_NS:
            del self._looks[0]
        if self._suspicion and self.newest_ns >= self._suspicion.until_ns:
            self._suspicion = None

    def note_motion(self, start_ns: int, end_ns: int, velocity: list[float]) -> None:
        """Take the patch's velocity in the still frame, scaled to pixels/s."""
        dt = (end_ns - start_ns) * 1e-9
        if self._moved_ns and self._looks:
            change, usual = dt * math.dist(velocity, self._velocity), self._usual_change
            if self.newest_ns <= self._moved_ns < start_ns:
                self._suspect(self._looks[-1], AFTER_LOSS, self.newest_ns + 1)
            elif change > max(JOLT_PIXELS, JOLT_FACTOR * usual) and self._moved_ns == start_ns:
                self._steps_since_jolt = 0
                self._suspect(self._looks[0], AFTER_JOLT, end_ns + UNSAFE_NS)
            self._steps_since_jolt += 1
            if self._steps_since_jolt == _SETTLING and change > JOLT_PIXELS:
                self._suspicion = None  # it goes on accelerating, whereas an occluder has settled
            self._usual_change = change if usual == math.inf else usual + _MEMORY * (change - usual)
        self._velocity, self._moved_ns = velocity, end_ns

    def doubt(self, source: Frame, frame: Frame, end: Point, to_still: np.ndarray) -> float:
        """Pixels of sigma for the patch that went from `source` to `end` not being the feature.

        It is inf if the patch is not to be used. `to_still` (3, 2) is ∂bearing/∂pixel at `end`.
        """
        if not self._looks:
            return math.inf
        look, needed = self._suspicion[:2] if self._suspicion else (self._looks[-1], LEAST)
        if look.frame is source and not self._suspicion:
            return 0.0
        if self._resemblance(look, frame, end, to_still) < needed:
            self._suspect(look, AFTER_LOSS, self.newest_ns + 1)
            return math.inf
        self._suspicion = None
        # A quick detector has stopped. If the patch was changing just then, it was being covered.
        if self._at_silence is None and len(self._looks) > 3:
            change = STEADY - self._resemblance(self._looks[0], frame, end, to_still)
            self._at_silence = CHANGE_PIXELS * max(change, 0.0)
        return self._at_silence or 0.0

    def _resemblance(self, look: Look, frame: Frame, end: Point, to_still: np.ndarray) -> float:
        patch = Patch(look.pixel, end, (look.jacobian @ to_still).tolist())
        return patches.resemblance(look.frame.gray, frame.gray, patch, self._window)

    def _suspect(self, look: Look, needed: float, until_ns: int) -> None:
        self._suspicion = self._suspicion or _Suspicion(look, needed, until_ns)
