"""Works out what the user meant by a click or a box."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.projection import size_in_pixels
from bearing_eqf.health import InputError

MIN_SIDE = 3.0  # pixels
NEAR = 0.03  # of the image's width: a click this near to a point or a box counts as on it
KIND = 'target.select'


@dataclass(frozen=True)
class Request:
    """No point releases the target, one is a click, and two are a box's opposite corners."""

    stamp_ns: int  # of the image, or 0 for the newest
    points: np.ndarray  # (N, 2) in pixels

    @property
    def box(self) -> np.ndarray:
        """The centre and the size, which for a click is zero."""
        return np.concatenate([self.points.mean(0), self.points[-1] - self.points[0]])

    def check(self, camera: Camera) -> None:
        """Raise InputError unless it is a click or a box in this camera's image."""
        points, size = self.points, np.array([camera.width, camera.height])
        if len(points) > 2:
            fault = f'has {len(points)} points. Send one for a click, two for a box, or none'
        elif not (np.abs(points) < 1e6).all():
            fault = 'is not finite. Send pixels'
        elif len(points) == 2 and self.box[2:].min() < MIN_SIDE:
            fault = 'has no area. Send the top left corner and then the bottom right one'
        elif (self.box[:2] < -0.5).any() or (self.box[:2] > size).any():
            fault = f"lies outside the {size[0]}x{size[1]} image. Send the camera's own pixels"
        else:
            return
        raise refusal(f'The selection {fault}.')


class Shown(NamedTuple):
    """Features in one image."""

    ids: np.ndarray
    boxes: np.ndarray  # (N, 4) in pixels; a point has a size of zero

    @classmethod
    def of(
        cls, ids: np.ndarray, directions: np.ndarray, size: np.ndarray | None, camera: Camera
    ) -> 'Shown':
        pixels, jacobians = camera.linearize(directions)
        boxes = np.hstack([pixels, size_in_pixels(size, jacobians)])
        is_seen = np.isfinite(boxes).all(1)
        return cls(ids[is_seen], boxes[is_seen])


def refusal(text: str) -> InputError:
    return InputError(f'{text} The current target stays.', KIND)


def pick(request: Request, shown: Shown, per_target: int, width: int) -> Shown | None:
    """Return the features of the target under a click, or of the one in the middle of a box."""
    targets = np.where(shown.boxes[:, 2] > 0, -1 - shown.ids, shown.ids // per_target)
    best, least = None, np.inf
    for target in np.unique(targets):
        ids, boxes = (column[targets == target] for column in shown)
        low = (boxes[:, :2] - boxes[:, 2:] / 2).min(0)
        high = (boxes[:, :2] + boxes[:, 2:] / 2).max(0)
        apart = np.abs(request.box[:2] - (low + high) / 2)
        reach = np.maximum(high - low, request.box[2:]) / 2
        outside = np.maximum(apart - reach, 0).max()
        # Of two that are hit, the smaller and the more central is meant.
        cost = 1e3 * outside + np.linalg.norm(apart) + np.linalg.norm(high - low) / 2
        if outside <= NEAR * width and cost < least:
            best, least = Shown(ids, boxes), cost
    return best
