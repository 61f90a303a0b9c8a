"""Parts of an image to search."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np


@dataclass(frozen=True)
class Window:
    """The pixels [top:bottom, left:right], and the side of the smallest target expected there."""

    left: int
    top: int
    right: int
    bottom: int
    side: float = 0.0

    @classmethod
    def around(
        cls, points: np.ndarray, margin: float, shape: tuple[int, ...], side: float = 0.0
    ) -> 'Window':
        """The box of the points and a margin, cut to an image of this shape. It may be empty."""
        (xs, ys), (height, width) = points.T.tolist(), shape[:2]
        left, right = (int(min(max(x, 0), width)) for x in (min(xs) - margin, max(xs) + margin + 1))
        top, bottom = (
            int(min(max(y, 0), height)) for y in (min(ys) - margin, max(ys) + margin + 1)
        )
        return cls(left, top, right, bottom, side)

    @property
    def area(self) -> int:
        return (self.right - self.left) * (self.bottom - self.top)

    def union(self, other: 'Window') -> 'Window':
        return Window(
            min(self.left, other.left),
            min(self.top, other.top),
            max(self.right, other.right),
            max(self.bottom, other.bottom),
            min(self.side, other.side),
        )

    def crop(self, image: np.ndarray, shrink: int = 1) -> np.ndarray:
        """The window's pixels, each the mean of `shrink` × `shrink` of the image's."""
        width, height = (self.right - self.left) // shrink, (self.bottom - self.top) // shrink
        part = image[self.top :, self.left :][: height * shrink, : width * shrink]
        if shrink == 1 or not part.size:
            return part
        return cv2.resize(part, (width, height), interpolation=cv2.INTER_AREA)

    def to_image(self, points: np.ndarray, shrink: int = 1) -> np.ndarray:
        """Points of the crop as points of the image."""
        return points * shrink + (self.left + (shrink - 1) / 2, self.top + (shrink - 1) / 2)


def merge_windows(windows: Iterable[Window]) -> list[Window]:
    """Drop empty windows, and merge any two whose union has fewer pixels than both together.

    Those for targets of different sizes stay apart, so that each is searched at its own scale.
    """
    result: list[Window] = []
    for window in windows:
        if not window.area:
            continue
        apart = []
        for other in result:
            both = window.union(other)
            is_alike = max(window.side, other.side) <= 2 * both.side
            if is_alike and both.area <= window.area + other.area:
                window = both
            else:
                apart.append(other)
        result = [*apart, window]
    return result
