"""What the images alone say about the camera's turns, and what the motion leaves open."""

import math
from dataclasses import dataclass

import numpy as np

from bearing_eqf.health import InputError
from bearing_eqf.rig.solver.epipolar import refine_turns, turns_without_travel
from bearing_eqf.rig.solver.gyro import spread
from bearing_eqf.rig.solver.pairs import Pairs
from bearing_eqf.rig.solver.work import Work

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
class Views:
    """Either model of the rates can mislead: the first with parallax, the second with a plane."""

    pairs: Pairs
    rates: np.ndarray  # (2, P, 3): without the camera's travel, and with it
    least: np.ndarray  # (P,) the misfit of the second

    @property
    def allowed(self) -> np.ndarray:
        """(P,): the misfit of a right rig at most. A rough lens leaves a share of the flow."""
        return 1.5 * self.least + 0.01 * self.pairs.flow + _GYRO_NOISE

    @property
    def changes(self) -> bool:
        """Whether the camera's rate does, in a tenth of the pairs or more."""
        change = np.linalg.norm(self.rates - np.median(self.rates, 1, keepdims=True), axis=-1)
        return bool(np.sort(change)[:, int(0.9 * len(self.least))].max() > 2 * MIN_SPREAD)

    def select(self, which: np.ndarray) -> 'Views':
        return Views(self.pairs.select(which), self.rates[:, which], self.least[which])

    def lack(self, raw: np.ndarray) -> InputError | None:
        """Why this motion does not determine the rotation. `raw` are the gyro's rates in it."""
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
            cause = 'The camera turns about one axis only, which leaves the rotation about it open'
        else:
            return None
        return InputError(f'{cause}. {MOTION}', f'calibrate.{kind}')


def views_of(pairs: Pairs) -> Work[Views]:
    """Fit each pair by itself."""
    rough = turns_without_travel(pairs.rays)
    exact, least = yield from refine_turns(pairs.rays, rough, steps=5)
    return Views(pairs, np.array([rough, exact]) / pairs.duration, least)
