"""The one choice of the primary target, and where that target is. Every output follows it."""

import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.config import Config
from bearing_eqf.config.target import TargetSettings
from bearing_eqf.health import Health
from bearing_eqf.observer.data.samples import FIRST_CHOSEN_ID, Bearings, Estimate
from bearing_eqf.observer.timing.gyro import Vector
from bearing_eqf.target.pad import Pad, PadPose
from bearing_eqf.target.selector import make_selector

ORIGIN_ID = 2**32 - 1  # of the feature that stands for a pad's origin
MAX_CHOSEN_AGE = 0.4  # s without a report, after which a chosen box is lost


class Target(NamedTuple):
    """The primary target at one instant, in the optical frame."""

    bearing: np.ndarray
    position: np.ndarray | None = None  # where its size is known
    rotation: np.ndarray | None = None  # from its own frame, if it is flat and of known shape


class PrimaryTarget:
    """Give `mark` every estimate. `target` then tells where the target is in that one."""

    def __init__(self, config: Config, health: Health) -> None:
        self.settings, self._health = config.target, health
        self.has_range = True  # false while the lens is only assumed
        self._chosen: tuple[int, ...] | None = None  # by the user; empty once it is released
        self._followed: Bearings | None = None  # the newest report of a chosen box
        self._estimate: Estimate | None = None  # if the target is in it
        self.selector = make_selector(config)
        self.reset()

    def choose(self, ids: tuple[int, ...] | None) -> None:
        """Follow these features, or nothing if there are none. None returns to the parameters."""
        pad_ids = self._pad.ids.tolist() if self._pad and not self.settings.given_ids else []
        self._chosen = None if ids and set(ids) <= set(pad_ids) else ids
        self._estimate = None
        self.selector.reset()

    def configure(self, settings: TargetSettings) -> None:
        """A new target.ids or target.marker replaces the user's selection."""
        if (settings.ids, settings.marker) != (self.settings.ids, self.settings.marker):
            self._chosen = None
        self.settings = settings

    def add_followed(self, seen: Bearings) -> None:
        self._followed = seen

    @property
    def is_released(self) -> bool:
        return self._chosen == ()

    @property
    def wanted(self) -> tuple[int, ...]:
        """The features that the user has asked for, if any."""
        return self.settings.given_ids if self._chosen is None else self._chosen

    def reset(self) -> None:
        self.selector.reset()
        self._pad = Pad.of_markers(self.settings.markers) if self.settings.markers else None
        self._rectangle: tuple[object, Pad] | None = None  # with what it was made from
        self._estimate = None
        self._rows = np.zeros(0, int)
        self._pad_pose: PadPose | None = None

    @property
    def ids(self) -> list[int]:
        """The features that make up the target, in view or not."""
        if self.wanted or self.is_released:
            return sorted(self.wanted)
        return (self._pad or self.selector).ids.tolist()

    def mark(self, estimate: Estimate, attitude: np.ndarray) -> Estimate:
        """With `primary` and any ranges. `attitude` leads to the gyro's still frame."""
        settings, rows, self._pad_pose = self.settings, None, None
        wanted = self.wanted
        pad = None if wanted or self.is_released else self._pad
        if wanted and wanted[0] >= FIRST_CHOSEN_ID:
            estimate, rows = self._find_chosen_box(estimate, wanted[0])
        elif not (pad or self.is_released):
            rows = self.selector.rows(estimate, wanted, attitude)
            if rows is not None and len(rows) == 4 and settings.width and settings.height:
                pad, rows = self._rectangle_of(estimate.ids[rows]), None
        ranges = None
        if pad:
            self._pad_pose = pad.locate(estimate, attitude)
            if self._pad_pose:
                estimate, ranges = _with_origin(estimate, self._pad_pose)
                rows = np.array([len(estimate.ids) - 1])
            elif pad.misfit:
                self._report_misfit(pad)
        elif settings.height and estimate.size is not None:
            ranges = _box_ranges(estimate.size[:, 1], settings.height)
        primary = np.zeros(len(estimate.ids), bool)
        estimate = estimate.changed(primary=primary, range=ranges)
        self._estimate = None
        if rows is not None:
            primary[rows], self._estimate, self._rows = True, estimate, rows
        return estimate

    def _find_chosen_box(
        self, estimate: Estimate, number: int
    ) -> tuple[Estimate, np.ndarray | None]:
        """A tracker's errors persist, so the filter must not average its σ away."""
        rows, seen = np.flatnonzero(estimate.ids == number), self._followed
        if not len(rows) or estimate.age[rows[0]] > MAX_CHOSEN_AGE:
            return estimate, None
        if seen and seen.sigma is not None:
            sigma = estimate.sigma.copy()
            sigma[rows] = np.maximum(sigma[rows], min(seen.sigma[0], 0.8 * self.settings.max_sigma))
            estimate = estimate.changed(sigma=sigma)
        return estimate, rows

    @property
    def is_in_view(self) -> bool:
        return self._estimate is not None

    def bearings_until(self, later: list[Estimate]) -> list[Vector] | None:
        """Its bearing now and in these estimates, if all are sure and have the same features."""
        if self._estimate is None or self._pad_pose:
            return None
        ids = self._estimate.ids.tobytes()
        alike = [each for each in (self._estimate, *later) if each.ids.tobytes() == ids]
        bearings = list(filter(None, map(self._bearing_in, alike)))
        return bearings if len(bearings) > len(later) else None

    def target(self) -> Target | None:
        """None unless it is in view, and within target.max_sigma."""
        estimate, rows = self._estimate, self._rows
        if estimate is None or not (found := self._bearing_in(estimate)):
            return None
        bearing = np.array(found)
        if not self.has_range:
            return Target(bearing)
        if self._pad_pose:
            return Target(bearing, self._pad_pose.position, self._pad_pose.rotation)
        if estimate.range is not None and len(rows) == 1 and estimate.range[rows[0]]:
            return Target(bearing, bearing * estimate.range[rows[0]])
        return Target(bearing)

    def _bearing_in(self, estimate: Estimate) -> Vector | None:
        """In plain floats, since NumPy's overhead is most of the work for a few features."""
        rows = self._rows
        if not sum(estimate.sigma.take(rows).tolist()) <= self.settings.max_sigma * len(rows):
            return None
        x, y, z = map(sum, zip(*estimate.directions.take(rows, 0).tolist(), strict=True))
        length = math.hypot(x, y, z)
        return (x / length, y / length, z / length) if length >= 1e-3 else None

    def _rectangle_of(self, ids: np.ndarray) -> Pad:
        key = ids.tobytes(), self.settings.width, self.settings.height
        if not self._rectangle or self._rectangle[0] != key:
            self._rectangle = key, Pad.of_rectangle(ids, *key[1:])
        return self._rectangle[1]

    def _report_misfit(self, pad: Pad) -> None:
        remedy = 'target.width and target.height'
        if pad is self._pad:
            remedy = 'each side and centre in target.markers, with y up, and that all are upright'
        self._health.report(
            'target.layout',
            f"The target's layout does not fit what the camera sees: {pad.misfit}. It gives no "
            f'bearing and no position. Check {remedy}. Corner c of marker m has the id 4m + c.',
            error=True,
        )


def _with_origin(estimate: Estimate, pad: PadPose) -> tuple[Estimate, np.ndarray]:
    """The estimate with the pad's origin as its last feature, and each feature's range."""
    freshest = pad.rows[estimate.age[pad.rows].argmin()]
    rows = np.append(np.flatnonzero(estimate.ids != ORIGIN_ID), freshest)
    estimate, ranges = estimate.take(rows), np.zeros(len(rows))
    ranges[pad.rows], ranges[-1] = pad.ranges, math.hypot(*pad.position)
    estimate.directions[pad.rows], estimate.directions[-1] = (
        pad.directions,
        pad.position / ranges[-1],
    )
    estimate.ids[-1], estimate.velocity[-1], estimate.sigma[-1] = ORIGIN_ID, pad.velocity, pad.sigma
    return estimate, ranges


def _box_ranges(angles: np.ndarray, height: float) -> np.ndarray:
    """0 for a point."""
    return np.where(angles > 0, 0.5 * height / np.tan(0.5 * np.clip(angles, 1e-9, 3)), 0.0)
