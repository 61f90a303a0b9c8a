"""The camera's rotation as estimated from the images alone, and tests for enough excitation."""

import math
from dataclasses import dataclass

import numpy as np

from bearing_eqf.health import InputError
from bearing_eqf.rig.solver.epipolar import fit_pure_rotations, refine_rotations
from bearing_eqf.rig.solver.gyro import spread
from bearing_eqf.rig.solver.pairs import Pairs
from bearing_eqf.rig.solver.resumable import Resumable

MOTION = (
    'Rock the camera irregularly by about 20° in pan, tilt and roll, before a still, textured '
    'scene, for 15 s or more.'
)
NO_TEXTURE = (
    'the scene has no texture, or the images are dark or blurred. Point the camera at a well-lit, '
    'textured scene, and shorten the exposure or move more slowly.'
)
MIN_SPREAD = 0.02  # rad/s
_GYRO_NOISE = 1e-4  # radians over one pair


@dataclass(frozen=True)
class VisualRotations:
    """The camera's angular velocity in each pair of images, under two motion models.

    Both are kept because each can be wrong: the pure rotation model when there is parallax, and the
    model with translation when the scene is planar.
    """

    pairs: Pairs
    rates: np.ndarray  # (2, P, 3) rad/s, without and with the camera's translation
    min_misfits: np.ndarray  # (P,) radians, the misfit of the model with translation

    @property
    def allowed(self) -> np.ndarray:
        """The largest misfit (P,) that a correct rig can have, in radians.

        It grows with the flow, because an inexact lens model leaves a fraction of that unexplained.
        """
        return 1.5 * self.min_misfits + 0.01 * self.pairs.flow + _GYRO_NOISE

    @property
    def changes(self) -> bool:
        """Whether the angular velocity differs from its median in at least a tenth of the pairs."""
        change = np.linalg.norm(self.rates - np.median(self.rates, 1, keepdims=True), axis=-1)
        return bool(np.sort(change)[:, int(0.9 * len(self.min_misfits))].max() > 2 * MIN_SPREAD)

    def select(self, which: np.ndarray) -> 'VisualRotations':
        return VisualRotations(
            self.pairs.select(which), self.rates[:, which], self.min_misfits[which]
        )

    def excitation_error(self, raw: np.ndarray) -> InputError | None:
        """Return an error if the motion leaves the rotation unobservable, and otherwise None.

        `raw` holds the gyro's rates (P, 3) during the pairs.
        """
        first, second, _ = spread(raw)
        if not self.changes:
            kind, cause = 'still', 'The camera is still or hardly turns'
            if math.hypot(*np.median(self.rates[1], axis=0)) > 2 * MIN_SPREAD:
                kind = 'constant_rate'
                cause = "The camera turns at a constant rate, which looks like the gyro's bias"
        elif first < MIN_SPREAD:
            kind = 'constant_rate'
            cause = (
                "The image moves, but the gyro's rates hardly change: the camera travels or turns "
                'at a constant rate, or the gyro is dead (the raw one is often on imu/data_raw)'
            )
        elif second < max(0.05 * first, 0.5 * MIN_SPREAD):
            kind = 'one_axis'
            cause = (
                'The camera turns about one axis only, which leaves the rotation about it unknown'
            )
        else:
            return None
        return InputError(f'{cause}. {MOTION}', f'calibrate.{kind}')


def estimate_visual_rotations(pairs: Pairs) -> Resumable[VisualRotations]:
    """Estimate the rotation of each pair from its own rays, without the gyro."""
    rough = fit_pure_rotations(pairs.rays)
    exact, min_misfits = yield from refine_rotations(pairs.rays, rough, steps=5)
    return VisualRotations(pairs, np.array([rough, exact]) / pairs.duration, min_misfits)
