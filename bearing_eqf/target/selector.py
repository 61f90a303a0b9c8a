"""Which features make up the primary target."""

from typing import NamedTuple

import numpy as np

from bearing_eqf.config import Config
from bearing_eqf.detectors import features_per_target
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.rows import match
from bearing_eqf.observer.data.samples import FIRST_CHOSEN_ID, Estimate, Status

_STILL = np.eye(3)
CONFIRM_NS = 500_000_000
UNCONFIRMED_GRACE = 0.25  # s
FOLLOWED = 0.15  # of a box's height: with a smaller σ, flow still has it, and it needs no successor
RELEASE_NS = 3 * 10**9
# A lone feature that was missed for this long may be back under a new id: this near to where it
# was, in radians and radians per second, and within this factor of its size.
MISSED_NS = 400_000_000
NEAR, SPEED, ALIKE = 0.15, 0.3, 2.0


def features_in_a_target(config: Config) -> int:
    """Ids from an unknown detector are grouped in fours, as the corners of markers are."""
    return 4 if config.detector.type == 'none' else features_per_target(config.detector)


def make_selector(config: Config) -> 'TargetSelector':
    return TargetSelector(features_in_a_target(config))


class _Detection(NamedTuple):
    estimate: Estimate
    row: int
    attitude: np.ndarray


class TargetSelector:
    """Chooses one target and stays with it, so that a controller is never handed another.

    Target t owns the ids n t … n t + n − 1, with n = `features_per_target`. It is in view only
    with all its features, since the centroid of the rest would be somewhere else. A target that
    was detected for less than half a second may be a false one, and is given up when it is lost.
    Corners carry their marker's identity, but a lone feature's id is only a tracker's guess.
    """

    def __init__(self, features_per_target: int) -> None:
        self.features_per_target = features_per_target
        self.reset()

    def reset(self) -> None:
        self.ids = np.zeros(0, np.int64)
        self._chosen_ns = self._whole_ns = 0
        self._confirmed = False
        self._key: tuple[bytes, tuple[int, ...]] | None = None
        self._rows: np.ndarray | None = None
        self._last: _Detection | None = None  # of a lone feature, while it was being detected

    def rows(
        self, estimate: Estimate, wanted: tuple[int, ...] = (), attitude: np.ndarray = _STILL
    ) -> np.ndarray | None:
        """The target's rows in `estimate`, or None while it is lost.

        `wanted` is `target.ids`, and `attitude` leads to the gyro's still frame.
        """
        if (
            self._last
            and not wanted
            and (number := self._successor(self._last, estimate, attitude)) is not None
        ):
            self.ids, self._key, self._last = np.array([number]), None, None
        key = (estimate.ids.tobytes(), wanted)
        if self._is_false(estimate, wanted):
            self.reset()
        if key != self._key or self._rows is None:
            if self._key and self._key[1] != wanted:
                self.reset()
            self._key = key
            self.ids = np.unique(wanted) if wanted else self._members(estimate)
            index, present = match(self.ids, estimate.ids)
            self._rows = index if len(index) and present.all() else None
        if self._rows is not None:
            self._whole_ns = estimate.stamp_ns
            if not self._confirmed:
                detected_ns = estimate.stamp_ns - estimate.age[self._rows].min() * 1e9
                self._confirmed = detected_ns - self._chosen_ns >= CONFIRM_NS
            elif len(self._rows) == 1:
                row, last = int(self._rows[0]), self._last
                if (
                    not last
                    or _detected_ns(estimate, row) > _detected_ns(last.estimate, last.row) + 1000
                ):
                    self._last = _Detection(estimate, row, attitude)
        return self._rows

    def _is_false(self, estimate: Estimate, wanted: tuple[int, ...]) -> bool:
        """Whether an unconfirmed target has gone undetected while another is being detected."""
        if self._confirmed or wanted or self._rows is None:
            return False
        ages = estimate.age[np.isin(estimate.ids, self.ids)]
        return bool(len(ages) and ages.min() > estimate.age.min() + UNCONFIRMED_GRACE)

    def _successor(self, last: _Detection, estimate: Estimate, attitude: np.ndarray) -> int | None:
        """The nearest feature that was not there beside the target, and could be it."""
        then, elapsed_ns = last.estimate, estimate.stamp_ns - last.estimate.stamp_ns
        if elapsed_ns < MISSED_NS or not len(estimate.ids):
            return None
        own, present = match(self.ids, estimate.ids)
        if present[0] and estimate.status[own[0]] == Status.DETECTED:
            return None
        if (
            present[0]
            and estimate.size is not None
            and estimate.status[own[0]] == Status.FLOW
            and estimate.sigma[own[0]] < FOLLOWED * estimate.size[own[0], 1]
        ):
            return None
        fits = ~match(estimate.ids, then.ids)[1] & (estimate.status == Status.DETECTED)
        if estimate.size is not None and then.size is not None:
            ratio = (estimate.size[:, 1] + 1e-9) / (then.size[last.row, 1] + 1e-9)
            fits &= (ratio < ALIKE) & (ratio > 1 / ALIKE)
        apart = sphere.angle(
            estimate.directions @ attitude.T, last.attitude @ then.directions[last.row]
        )
        fits &= apart < NEAR + SPEED * elapsed_ns * 1e-9
        return int(estimate.ids[fits][apart[fits].argmin()]) if fits.any() else None

    def _members(self, estimate: Estimate) -> np.ndarray:
        targets = estimate.ids // self.features_per_target
        if len(self.ids):
            in_view = estimate.ids[targets == self.ids[0] // self.features_per_target]
            if len(in_view) and estimate.stamp_ns - self._whole_ns > RELEASE_NS:
                self._whole_ns = estimate.stamp_ns
                return in_view  # the missing features are not coming back
            if len(in_view) or self._confirmed:
                return np.union1d(self.ids, in_view)
        self._chosen_ns = self._whole_ns = estimate.stamp_ns
        is_fresh = estimate.age < estimate.age.min(initial=np.inf) + UNCONFIRMED_GRACE
        eligible = targets[is_fresh & (estimate.ids < FIRST_CHOSEN_ID)]
        return estimate.ids[np.isin(targets, eligible[:1])]


def _detected_ns(estimate: Estimate, row: int) -> int:
    return estimate.stamp_ns - round(float(estimate.age[row]) * 1e9)
