"""Which features make up the primary target."""

import numpy as np

from bearing_eqf.observer.rows import match
from bearing_eqf.observer.samples import Estimate

CONFIRM_NS = 500_000_000
RELEASE_NS = 3 * 10**9


class PrimaryTarget:
    """Chooses one target and stays with it, so that a controller is never handed another.

    Target t owns the ids n t … n t + n − 1, with n = `features_per_target`. It is in view only
    with all its features, since the centroid of the rest would be somewhere else. A target that
    was detected for less than half a second may be a false one, and is given up when it is lost.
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

    def rows(self, estimate: Estimate, wanted: tuple[int, ...] = ()) -> np.ndarray | None:
        """The target's rows in `estimate`, or None while it is lost. `wanted` is `target.ids`."""
        key = (estimate.ids.tobytes(), wanted)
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
        return self._rows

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
        return estimate.ids[targets == targets[0]] if len(targets) else estimate.ids
