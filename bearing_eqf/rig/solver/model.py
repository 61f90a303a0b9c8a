"""The parameters of a rig, and the error bounds of their estimates."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bearing_eqf.geometry import so3, sphere


@dataclass(frozen=True, eq=False)
class Rig:
    """The gyro's calibration: ω_camera(t) = rotation (scale · raw(t + offset) − bias).

    A negative scale means that the gyro's axes are mirrored.
    """

    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    offset: float = 0.0  # s
    scale: float = 1.0
    bias: np.ndarray = field(default_factory=lambda: np.zeros(3))  # rad/s
    readout: float = 0.0  # s from the first row's exposure to the last's
    focal: float = 1.0  # the lens's true focal length over the calibrated one
    drift: float = 0.0  # s/s by which the offset grows; `offset` is its value at time 0
    axis: np.ndarray | None = None  # if given, the rotation is known only for this axis of the IMU

    @property
    def projection(self) -> np.ndarray:
        """The matrix that keeps the usable part of the gyro's rate."""
        return np.eye(3) if self.axis is None else np.outer(self.axis, self.axis)

    def gyro_times(self, times: np.ndarray) -> np.ndarray:
        """Take the camera's times in seconds to the gyro's clock."""
        return times * (1 + self.drift) + self.offset

    def later(self, seconds: float) -> 'Rig':
        """Return the same rig, with time 0 this much later."""
        return dataclasses.replace(self, offset=self.offset + self.drift * seconds)

    def rates(self, raw: np.ndarray) -> np.ndarray:
        """ω_camera for the gyro's readings (…, 3)."""
        return (self.scale * raw - self.bias) @ (self.rotation @ self.projection).T

    def updated(self, step: np.ndarray) -> 'Rig':
        """Return the rig after a step (11,) in its parameters, which are laid out as in PLACES."""
        rotation, offset, scale, bias, readout, focal, drift = (step[p] for p in PLACES)
        return Rig(
            so3.exp(rotation) @ self.rotation,
            self.offset + offset.item(),
            self.scale * math.exp(scale.item()),
            self.bias + bias,
            self.readout + readout.item(),
            min(max(self.focal * math.exp(focal.item()), 0.5), 2.0),
            self.drift + drift.item(),
            self.axis,
        )

    def is_near(self, other: 'Rig') -> bool:
        """Whether the two rigs give nearly the same rotations, apart from their biases."""
        return (
            abs(self.offset - other.offset) <= 2 * NARROW.offset
            and 1 / (1 + USEFUL.scale) < self.scale / other.scale < 1 + USEFUL.scale
            and self._angle_to(other) <= 2 * NARROW.rotation
        )

    def distances(self, other: 'Rig') -> 'Sizes':
        """The size of the difference from `other` in each parameter."""
        return Sizes(
            self._angle_to(other),
            abs(self.offset - other.offset),
            abs(math.log(abs(self.scale / other.scale))),
            math.dist(self.bias, other.bias),
            abs(self.readout - other.readout),
            abs(math.log(self.focal / other.focal)),
            abs(self.drift - other.drift),
        )

    def _angle_to(self, other: 'Rig') -> float:
        if self.axis is None or other.axis is None:
            return math.hypot(*so3.log(self.rotation @ other.rotation.T))
        return float(sphere.angle(self.rotation @ self.axis, other.rotation @ self.axis))


class Sizes(NamedTuple):
    """One magnitude for each parameter of a rig, such as its error."""

    rotation: float  # radians
    offset: float  # s
    scale: float  # relative
    bias: float  # rad/s
    readout: float  # s
    focal: float  # relative
    drift: float = 0.0  # s/s


PARTS = Sizes._fields
WIDTHS = 3, 1, 1, 3, 1, 1, 1
PLACES = [slice(sum(WIDTHS[:n]), sum(WIDTHS[: n + 1])) for n in range(len(WIDTHS))]
# Errors up to these bounds hardly reduce accuracy, so a better recording would gain little.
NARROW = Sizes(math.radians(1.5), 0.005, 0.05, 0.01, 0.005, 0.05)
# With errors up to these bounds, an estimate is still far better than none.
USEFUL = Sizes(math.radians(4), 0.01, 0.2, 0.03, 0.01, 0.2)


@dataclass(frozen=True, eq=False)
class Solution:
    """A calibration with its error bounds and the evidence for it."""

    rig: Rig
    bounds: Sizes  # about 95 % of errors are smaller; infinite for unobservable parameters
    misfit: float  # of a typical pair, in radians
    seconds: float  # of images that were used
    handedness_known: bool  # false if mirrored axes would fit as well, as with a pan-tilt head

    @property
    def is_narrow(self) -> bool:
        return self.bounds.rotation <= NARROW.rotation and self.bounds.offset <= NARROW.offset

    @property
    def focal_is_off(self) -> bool:
        return abs(math.log(self.rig.focal)) > self.bounds.focal + NARROW.focal

    @property
    def is_useful(self) -> bool:
        return self.bounds.rotation <= USEFUL.rotation and self.bounds.offset <= USEFUL.offset
