"""Follows a target that has an extent, such as a person in a detector's box.

Three cues each draw a map of where it went: its shape, its colours, and Lucas–Kanade on a grid in
the box. The maps are added, each weighed by how far that cue missed the recent detections.
Lengths are in extents, the side of a square with the box's area, unless they say otherwise.
"""

import math
from typing import NamedTuple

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
_GRID_WINDOW = 8  # pixels of a view; OpenCV takes a row of eight in one instruction
_GRID = np.stack(np.meshgrid(*[np.linspace(-0.3, 0.3, 5)] * 2), -1).reshape(-1, 2)


class _Stop(NamedTuple):
    """The target in one frame, in pixels."""

    pixel: np.ndarray  # where it was found
    by_grid: np.ndarray  # where the grid alone has taken it since the newest lesson
    axes: np.ndarray  # (2, 2) the two sides of its view

    def after(self, start: '_Stop', end: '_Stop') -> '_Stop':
        """Where it comes to if it moves and turns as it did from `start` to `end`."""
        by_grid = self.by_grid + end.by_grid - start.by_grid
        axes = end.axes @ cv2.solve(start.axes, self.axes)[1]
        return _Stop(self.pixel + end.pixel - start.pixel, by_grid, axes)


class BoxFollower:
    """Keeps its own place for the target, so that an error in one frame is undone in the next."""

    def __init__(self) -> None:
        self.stamp_ns = 0
        self._likeness, self._has_color = Likeness(), False
        self._misses = np.zeros(3)  # mean squares, of shape, colour and grid
        self._weights = [1.0, 1.0, 1.0]
        self._usual_color = 0.0
        self._stops: dict[int, _Stop] = {}  # by stamp, since the newest lesson

    def learn(self, frame: Frame, pixel: Point, size: Point, newest: Frame) -> bool:
        """Take the target's place and size in a frame in which it was detected.

        Returns whether it goes on from `newest`. If not, it is to be followed from `frame` again.
        """
        if self._has_color != (frame.bgr is not None):
            self._likeness, self._has_color = Likeness(), frame.bgr is not None
        then, now = self._stops.get(frame.stamp_ns), self._stops.get(newest.stamp_ns)
        sides = np.maximum(size, MIN_SIDE)
        self._extent = math.sqrt(sides[0] * sides[1])
        region = sides + MARGIN * self._extent
        # The box and one extent as shares of the view.
        self._box, self._unit = sides / region, self._extent / region
        self._prior = bump((0, 0), REACH * self._unit)
        self._grid = (_GRID * self._box * VIEW + (VIEW - 1) / 2).astype(np.float32)
        place, axes = np.array(pixel), np.diag(region)
        view = self._view(frame, pixel, axes)
        if self._likeness.lessons:
            self._judge_cues(view, (then.by_grid if then else place) - place)
        self._likeness.learn(view, self._box, self._unit)
        offset, color = self._sought(view)
        gain = max(MEMORY, 1 / self._likeness.lessons)
        self._usual_color += gain * (self._best_near(color, (0, 0)) - self._usual_color)
        start, self._stops = _Stop(place + axes @ offset, place, axes), {}
        if then and now and newest is not frame:
            # The way since then stands if the new look finds the target at the end of it.
            end = start.after(then, now)
            last_view = self._view(newest, end.pixel.tolist(), end.axes)
            if math.hypot(*self._sought(last_view)[0] / self._unit) < GOOD_MISS:
                self._settle(newest, end, last_view, np.zeros(2))
                return True
        self._settle(frame, start, view, offset)
        return False

    def follow(self, source: Frame, frame: Frame, patch: Patch) -> Match:
        """Where the target went from the patch's start."""
        if self.stamp_ns != source.stamp_ns:  # it was lost, and is sought where it is expected
            place, axes = np.array(patch.start), self._stop.axes
            view = self._view(source, patch.start, axes)
            self._settle(source, _Stop(place, place, axes), view, np.zeros(2))
        axes = cv2.solve(np.array(patch.warp), self._stop.axes)[1]
        view = self._view(frame, patch.guess, axes)
        shape, color = self._likeness.maps(view)
        moved, spread = self._grid_flow(view)
        height = self._weights[2] * GRID_WEIGHT / (1 + (spread / GRID_SPREAD) ** 2)
        scores = self._weights[0] * shape + self._weights[1] * color
        scores += height * bump(moved, CLOSE * self._unit)
        offset = summit(scores * self._prior)

        # An occluder can have a shape that fits, but seldom the target's colours too.
        backdrop = min(self._likeness.backdrop, self._usual_color - MIN_CONTRAST)
        kept = (self._best_near(color, offset) - backdrop) / (self._usual_color - backdrop)
        if kept < GONE:
            return Match(patch.guess, math.inf, True)
        guess = np.array(patch.guess)
        by_grid = self._stop.by_grid + guess + axes.dot(moved) - self.pixel
        self._settle(frame, _Stop(guess + axes.dot(offset), by_grid, axes), view, offset)
        jitter = JITTER * math.sqrt((frame.stamp_ns - source.stamp_ns) * 1e-9)
        sigma = math.hypot(
            jitter, AMBIGUITY * scatter(scores, offset, self._unit), max(FADED - kept, 0)
        )
        return Match(self.pixel.tolist(), self._extent * sigma, True)

    @property
    def pixel(self) -> np.ndarray:
        """Where it last found the target, at `stamp_ns`."""
        return self._stop.pixel

    def _settle(self, frame: Frame, stop: _Stop, view: View, offset: np.ndarray) -> None:
        """Go on from this frame, in whose view the target is at `offset`."""
        self.stamp_ns, self._previous, self._offset = frame.stamp_ns, view.gray, offset
        self._stop = self._stops[frame.stamp_ns] = stop
        if len(self._stops) > _MAX_KEPT:
            del self._stops[next(iter(self._stops))]

    def _sought(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """The target's place by its look alone, and the map of its colours."""
        shape, color = self._likeness.maps(view)
        return summit((self._weights[0] * shape + self._weights[1] * color) * self._prior), color

    def _best_near(self, scores: np.ndarray, place: tuple[float, float] | np.ndarray) -> float:
        return float((scores * bump(place, CLOSE * self._unit)).max())

    def _judge_cues(self, view: View, grid_miss: np.ndarray) -> None:
        """Before the view is learnt, see where each cue would have put the target in it."""
        maps = self._likeness.maps(view)
        misses = [math.hypot(*summit(scores * self._prior) / self._unit) for scores in maps]
        misses.append(math.hypot(*grid_miss) / self._extent)
        self._misses += MEMORY * (np.minimum(misses, WORST_MISS) ** 2 - self._misses)
        weights = 1 / (self._misses + GOOD_MISS**2)
        self._weights = (weights / weights.mean()).tolist()

    def _grid_flow(self, view: View) -> tuple[np.ndarray, float]:
        """The median place of the grid in this view, and the median distance of its points'."""
        grid = self._grid
        starts = grid + (self._offset * VIEW).astype(np.float32)
        ends = patches.lucas_kanade(self._previous, view.gray, starts, grid, _GRID_WINDOW, 2)[0]
        steps, middle = ((ends - grid) / VIEW).tolist(), len(_GRID) // 2
        x, y = (sorted(column)[middle] for column in zip(*steps, strict=True))
        across, down = self._unit.tolist()
        spread = sorted([math.hypot((u - x) / across, (v - y) / down) for u, v in steps])[middle]
        return np.array((x, y)), spread

    def _view(self, frame: Frame, centre: Point, axes: np.ndarray) -> View:
        image = frame.bgr if self._has_color and frame.bgr is not None else frame.gray
        # Against aliasing, a large target is sampled four times for each pixel of the view.
        is_large = max(map(abs, axes.ravel().tolist())) >= 2 * VIEW
        side, sampling = (2 * VIEW, cv2.INTER_NEAREST) if is_large else (VIEW, cv2.INTER_LINEAR)
        pixels = np.empty((side, side, *image.shape[2:]), np.uint8)
        patches.cut(image, centre, (axes / side).tolist(), pixels, sampling)
        if is_large:
            pixels = cv2.resize(pixels, (VIEW, VIEW), interpolation=cv2.INTER_AREA)
        return likeness.prepared(pixels)
