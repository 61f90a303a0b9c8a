"""Follows a target that has an extent, such as a person in a detector's box.

Three cues each draw a map of where it went: its shape, its colours, and Lucas–Kanade on a grid in
the box. The maps are added, each weighed by how far that cue missed the recent detections.
Lengths are in extents, the side of a square with the box's area, unless they say otherwise.
"""

import math

import cv2
import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.flow import likeness, patches
from bearing_eqf.flow.likeness import MARGIN, MEMORY, VIEW, Likeness, View, bump, scatter, summit
from bearing_eqf.flow.patches import Match, Patch, Point

MIN_SIDE = 6.0  # pixels
REACH = 1.2  # the standard deviation of the prior about the guess
CLOSE = 0.15  # a cue that is this near agrees
GOOD_MISS, WORST_MISS = 0.1, 0.6  # a cue earns nothing by missing less, and loses nothing by more
GRID_WEIGHT, GRID_SPREAD = 0.25, 0.05  # the grid counts half when its points differ by the latter
JITTER = 0.08  # per √s: how the best match wanders on a target that deforms
FADED, GONE = 0.7, 0.3  # shares of its usual colour, below which a target is doubted and given up
MIN_CONTRAST = 0.3  # of the colour scores of target and backdrop, so that noise is no fading
AMBIGUITY = 0.25  # how much of the scatter of the good scores counts as error

_MAX_KEPT = 600  # frames
_GRID = np.stack(np.meshgrid(*[np.linspace(-0.3, 0.3, 5)] * 2), -1).reshape(-1, 2)
_WARP = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP


class BoxFollower:
    """Keeps its own place for the target, so that an error in one frame is undone in the next."""

    def __init__(self) -> None:
        self.stamp_ns, self.pixel = 0, np.zeros(2)  # where it last found the target
        self._likeness, self._has_color = Likeness(), False
        self._misses = np.zeros(3)  # mean squares, of shape, colour and grid
        self._weights = np.ones(3)
        self._usual_color = 0.0
        self._by_grid: dict[int, np.ndarray] = {}  # where the grid alone has taken it, by stamp

    def learn(self, frame: Frame, pixel: Point, size: Point) -> None:
        """Take the target's place and size in a frame in which it was detected."""
        if self._has_color != (frame.bgr is not None):
            self._likeness, self._has_color = Likeness(), frame.bgr is not None
        sides = np.maximum(size, MIN_SIDE)
        self._extent = math.sqrt(sides[0] * sides[1])
        region = sides + MARGIN * self._extent
        # The box and one extent as shares of the view, and the view's two sides in pixels.
        self._box, self._unit, self._axes = sides / region, self._extent / region, np.diag(region)
        self._prior = bump((0, 0), REACH * self._unit)
        self._grid = (_GRID * self._box * VIEW + (VIEW - 1) / 2).astype(np.float32)
        view, place = self._view(frame, pixel), np.array(pixel)
        if self._likeness.lessons:
            self._judge_cues(view, self._by_grid.get(frame.stamp_ns, place) - place)
        self._likeness.learn(view, self._box, self._unit)
        shape, color = self._likeness.maps(view, self._box)
        gain = max(MEMORY, 1 / self._likeness.lessons)
        self._usual_color += gain * (self._best_near(color, (0, 0)) - self._usual_color)
        scores = self._weights[0] * shape + self._weights[1] * color
        self._settle(frame, view, pixel, summit(scores * self._prior))
        self._by_grid = {frame.stamp_ns: place}

    def follow(self, source: Frame, frame: Frame, patch: Patch) -> Match:
        """Where the target went from the patch's start."""
        if self.stamp_ns != source.stamp_ns:  # it was lost, and is sought where it is expected
            self._settle(source, self._view(source, patch.start), patch.start, np.zeros(2))
        axes, self._axes = self._axes, np.linalg.solve(patch.warp, self._axes)
        view = self._view(frame, patch.guess)
        shape, color = self._likeness.maps(view, self._box)
        moved, spread = self._grid_flow(view)
        grid = bump(moved, CLOSE * self._unit) * GRID_WEIGHT / (1 + (spread / GRID_SPREAD) ** 2)
        scores = self._weights[0] * shape + self._weights[1] * color + self._weights[2] * grid
        offset = summit(scores * self._prior)

        # An occluder can have a shape that fits, but seldom the target's colours too.
        backdrop = min(self._likeness.backdrop, self._usual_color - MIN_CONTRAST)
        kept = (self._best_near(color, offset) - backdrop) / (self._usual_color - backdrop)
        if kept < GONE:
            self._axes = axes
            return Match(patch.guess, math.inf, True)
        step = patch.guess + self._axes @ moved - patch.start
        self._by_grid[frame.stamp_ns] = self._by_grid.get(source.stamp_ns, self.pixel) + step
        if len(self._by_grid) > _MAX_KEPT:
            del self._by_grid[next(iter(self._by_grid))]
        self._settle(frame, view, patch.guess, offset)
        jitter = JITTER * math.sqrt((frame.stamp_ns - source.stamp_ns) * 1e-9)
        sigma = math.hypot(
            jitter, AMBIGUITY * scatter(scores, offset, self._unit), max(FADED - kept, 0)
        )
        return Match(self.pixel.tolist(), self._extent * sigma, True)

    def _settle(self, frame: Frame, view: View, centre: Point, offset: np.ndarray) -> None:
        self._previous, self._offset = view.gray, offset
        self.stamp_ns, self.pixel = frame.stamp_ns, centre + self._axes @ offset

    def _best_near(self, scores: np.ndarray, place: tuple[float, float] | np.ndarray) -> float:
        return float((scores * bump(place, CLOSE * self._unit)).max())

    def _judge_cues(self, view: View, grid_miss: np.ndarray) -> None:
        """Before the view is learnt, see where each cue would have put the target in it."""
        maps = self._likeness.maps(view, self._box)
        misses = [math.hypot(*summit(scores * self._prior) / self._unit) for scores in maps]
        misses.append(math.hypot(*grid_miss) / self._extent)
        self._misses += MEMORY * (np.minimum(misses, WORST_MISS) ** 2 - self._misses)
        weights = 1 / (self._misses + GOOD_MISS**2)
        self._weights = weights / weights.mean()

    def _grid_flow(self, view: View) -> tuple[np.ndarray, float]:
        """The median place of the grid in this view, and the median distance of its points'."""
        grid = self._grid
        starts = grid + (self._offset * VIEW).astype(np.float32)
        ends = patches.lucas_kanade(self._previous, view.gray, starts, grid, 7, 2)[0]
        steps, middle = (ends - grid) / VIEW, len(_GRID) // 2
        moved = np.sort(steps, 0)[middle]
        return moved, float(np.sort(np.hypot(*((steps - moved) / self._unit).T))[middle])

    def _view(self, frame: Frame, centre: Point) -> View:
        image = frame.bgr if self._has_color and frame.bgr is not None else frame.gray
        # A large target is sampled more densely and then shrunk, against aliasing.
        side = VIEW if np.abs(self._axes).max() < 2 * VIEW else 2 * VIEW
        step = self._axes / side
        affine = np.column_stack([step, centre - step.sum(1) * (side - 1) / 2])
        pixels = cv2.warpAffine(image, affine, (side, side), None, _WARP, cv2.BORDER_REPLICATE)
        if side > VIEW:
            pixels = cv2.resize(pixels, (VIEW, VIEW), interpolation=cv2.INTER_AREA)
        return likeness.prepared(pixels)
