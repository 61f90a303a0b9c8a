"""The option --select, which chooses the target at one moment of a recording."""

from typing import NamedTuple

import numpy as np

from bearing_eqf.health import InputError
from bearing_eqf.pipeline.intake import Intake


class Selection(NamedTuple):
    points: np.ndarray
    seconds: float  # after the first image
    start_ns: int = 0  # that image's stamp, once it has come

    @classmethod
    def parse(cls, text: str) -> 'Selection':
        """Read X,Y or LEFT,TOP,RIGHT,BOTTOM, with an optional @SECONDS. Raises InputError."""
        pixels, _, seconds = text.partition('@')
        try:
            numbers = np.array([*pixels.split(','), seconds or 0], float)
            if len(numbers) not in (3, 5) or not np.isfinite(numbers).all():
                raise ValueError
        except ValueError:
            raise InputError(
                f'--select is "{text}". Give X,Y for a click or LEFT,TOP,RIGHT,BOTTOM for a box, '
                'in pixels, and add @SECONDS unless it is in the first image.'
            ) from None
        return cls(numbers[:-1].reshape(-1, 2), float(numbers[-1]))

    def apply(self, intake: Intake, image_ns: int) -> 'Selection | None':
        """Select if this image is the one. Return what is left to do."""
        start_ns = self.start_ns or image_ns
        if image_ns - start_ns < self.seconds * 1e9:
            return self._replace(start_ns=start_ns)
        intake.pipeline.select(self.points, image_ns)
        return None
