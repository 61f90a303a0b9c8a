"""Tracks a target that has an extent, such as a person in a detector's box.

Three cues each give a response map of where it went: its shape, its colours, and Lucas–Kanade on a
grid in the box. The maps are added, weighted inversely to each cue's mean squared error at the
recent detections. Lengths are in extents, the side of a square with the box's area, unless stated
otherwise.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from bearing_eqf.camera.crop import warp_crop
from bearing_eqf.camera.frame import Frame
from bearing_eqf.flow import appearance, patches
from bearing_eqf.flow.appearance import (
    LEARNING_RATE,
    MARGIN,
    REGION_SIZE,
    AppearanceModel,
    SearchRegion,
    find_peak,
    gaussian_map,
    peak_spread,
)
from bearing_eqf.flow.patches import Match, Patch, Point
from bearing_eqf.flow.redetection import Redetector

MIN_SIDE = 6.0  # pixels
PRIOR_SIGMA = 1.2  # the standard deviation of the prior about the guess
AGREEMENT_SIGMA = 0.15  # a cue that is this near agrees
MIN_CUE_ERROR, MAX_CUE_ERROR = 0.1, 0.6  # each cue's error is floored and capped at these
# The grid's weight halves when its points disagree by the latter.
GRID_WEIGHT, GRID_SPREAD = 0.25, 0.05
JITTER = 0.08  # per √s: how the best match wanders on a target that deforms
# Fractions of the target's usual colour score. Below the first, the match is less certain. Below
# the second, there is no match.
PARTLY_OCCLUDED, OCCLUDED = 0.7, 0.3
MIN_CONTRAST = 0.3  # between the colour scores of target and background, to allow for noise
AMBIGUITY = 0.25  # how much of the scatter of the good scores counts as error
# A match with a σ above the first is checked by a wider search, whose result has the second.
POOR_MATCH, REDETECTION_SIGMA = 0.05, 0.15

_MAX_HISTORY = 600  # frames
_GRID_WINDOW = 8  # pixels of a region; OpenCV takes a row of eight in one instruction
_GRID = np.stack(np.meshgrid(*[np.linspace(-0.3, 0.3, 5)] * 2), -1).reshape(-1, 2)


class _State(NamedTuple):
    """The target's position and search region in one frame, in pixels."""

    pixel: np.ndarray  # where it was found
    by_grid: np.ndarray  # where the grid alone has tracked it to since the last model update
    axes: np.ndarray  # (2, 2) the two sides of its search region

    def propagate(self, start: '_State', end: '_State') -> '_State':
        """Return this state after the same shift and warp as from `start` to `end`."""
        by_grid = self.by_grid + end.by_grid - start.by_grid
        axes = end.axes @ cv2.solve(start.axes, self.axes)[1]
        return _State(self.pixel + end.pixel - start.pixel, by_grid, axes)


class BoxTracker:
    """Tracks one box. It keeps its own position, so that the next frame corrects an error."""

    def __init__(self) -> None:
        self.stamp_ns = 0
        self._appearance, self._has_color = AppearanceModel(), False
        self._cue_errors = np.zeros(3)  # mean squares, of shape, colour and grid
        self._weights = [1.0, 1.0, 1.0]
        self._usual_color = 0.0
        self._history: dict[int, _State] = {}  # by stamp, since the last model update

    def update(self, frame: Frame, pixel: Point, size: Point, newest: Frame) -> bool:
        """Update the model from a detection in `frame`, with its centre and size in pixels.

        Returns True if tracking can continue from `newest`, and False if it must restart at
        `frame`.
        """
        if self._has_color != (frame.bgr is not None):
            self._appearance, self._has_color = AppearanceModel(), frame.bgr is not None
        then, now = self._history.get(frame.stamp_ns), self._history.get(newest.stamp_ns)
        sides = np.maximum(size, MIN_SIDE)
        self._extent = math.sqrt(sides[0] * sides[1])
        region_size = sides + MARGIN * self._extent
        # The box and one extent, as fractions of the search region.
        self._box, self._unit = sides / region_size, self._extent / region_size
        self._prior = gaussian_map((0, 0), PRIOR_SIGMA * self._unit)
        self._grid = (_GRID * self._box * REGION_SIZE + (REGION_SIZE - 1) / 2).astype(np.float32)
        place, axes = np.array(pixel), np.diag(region_size)
        self._redetector = Redetector(self._pixels(frame), place, sides)
        region = self._crop_region(frame, pixel, axes)
        if self._appearance.updates:
            self._update_cue_weights(region, (then.by_grid if then else place) - place)
        self._appearance.update(region, self._box, self._unit)
        offset, color = self._locate(region)
        gain = max(LEARNING_RATE, 1 / self._appearance.updates)
        self._usual_color += gain * (self._best_near(color, (0, 0)) - self._usual_color)
        start, self._history = _State(place + axes @ offset, place, axes), {}
        if then and now and newest is not frame:
            # The track since then is kept if the updated model finds the target at its end.
            end = start.propagate(then, now)
            last_region = self._crop_region(newest, end.pixel.tolist(), end.axes)
            if math.hypot(*self._locate(last_region)[0] / self._unit) < MIN_CUE_ERROR:
                self._set_state(newest, end, last_region, np.zeros(2))
                return True
        self._set_state(frame, start, region, offset)
        return False

    def track(self, source: Frame, frame: Frame, patch: Patch) -> Match:
        """Find the target in `frame`, near the patch's guess. `source` is the earlier frame."""
        if self.stamp_ns != source.stamp_ns:  # it was lost, so search where it is predicted
            place, axes = np.array(patch.start), self._state.axes
            region = self._crop_region(source, patch.start, axes)
            self._set_state(source, _State(place, place, axes), region, np.zeros(2))
        axes = cv2.solve(np.array(patch.warp), self._state.axes)[1]
        region = self._crop_region(frame, patch.guess, axes)
        shape, color = self._appearance.responses(region)
        moved, spread = self._grid_flow(region)
        height = self._weights[2] * GRID_WEIGHT / (1 + (spread / GRID_SPREAD) ** 2)
        scores = self._weights[0] * shape + self._weights[1] * color
        scores += height * gaussian_map(moved, AGREEMENT_SIGMA * self._unit)
        offset = find_peak(scores * self._prior)

        # An occluder can have a shape that fits, but seldom the target's colours too.
        background = self._appearance.background_score(region)
        background = min(background, self._usual_color - MIN_CONTRAST)
        visibility = (self._best_near(color, offset) - background) / (
            self._usual_color - background
        )
        if visibility < OCCLUDED:
            return Match(patch.guess, math.inf, True)
        jitter = JITTER * math.sqrt((frame.stamp_ns - source.stamp_ns) * 1e-9)
        sigma = math.hypot(
            jitter,
            AMBIGUITY * peak_spread(scores, offset, self._unit),
            max(PARTLY_OCCLUDED - visibility, 0),
        )
        guess, image = np.array(patch.guess), self._pixels(frame)
        pixel = guess + axes.dot(offset)
        if sigma <= POOR_MATCH:
            self._redetector.remember(image, pixel)
        elif (better := self._redetector.search(image, guess, pixel)) is not None:
            pixel, sigma, offset = better, REDETECTION_SIGMA, np.zeros(2)
            region = self._crop_region(frame, pixel.tolist(), axes)
        by_grid = self._state.by_grid + guess + axes.dot(moved) - self.pixel
        self._set_state(frame, _State(pixel, by_grid, axes), region, offset)
        return Match(pixel.tolist(), self._extent * sigma, True)

    @property
    def pixel(self) -> np.ndarray:
        """Where it last found the target, at `stamp_ns`."""
        return self._state.pixel

    def _set_state(
        self, frame: Frame, state: _State, region: SearchRegion, offset: np.ndarray
    ) -> None:
        """Continue from this frame, where the target is at `offset` from the region's middle."""
        self.stamp_ns, self._previous, self._offset = frame.stamp_ns, region.gray, offset
        self._state = self._history[frame.stamp_ns] = state
        if len(self._history) > _MAX_HISTORY:
            del self._history[next(iter(self._history))]

    def _locate(self, region: SearchRegion) -> tuple[np.ndarray, np.ndarray]:
        """Return the target's offset in the region by appearance alone, and the colour response."""
        shape, color = self._appearance.responses(region)
        return find_peak((self._weights[0] * shape + self._weights[1] * color) * self._prior), color

    def _best_near(self, scores: np.ndarray, place: tuple[float, float] | np.ndarray) -> float:
        return float((scores * gaussian_map(place, AGREEMENT_SIGMA * self._unit)).max())

    def _update_cue_weights(self, region: SearchRegion, grid_error: np.ndarray) -> None:
        """Weight each cue by its error at this detection, before the model is trained on it."""
        responses = self._appearance.responses(region)
        errors = [math.hypot(*find_peak(scores * self._prior) / self._unit) for scores in responses]
        errors.append(math.hypot(*grid_error) / self._extent)
        self._cue_errors += LEARNING_RATE * (
            np.minimum(errors, MAX_CUE_ERROR) ** 2 - self._cue_errors
        )
        weights = 1 / (self._cue_errors + MIN_CUE_ERROR**2)
        self._weights = (weights / weights.mean()).tolist()

    def _grid_flow(self, region: SearchRegion) -> tuple[np.ndarray, float]:
        """Return the grid's median offset in this region, and its points' median deviation."""
        grid = self._grid
        starts = grid + (self._offset * REGION_SIZE).astype(np.float32)
        ends = patches.lucas_kanade(self._previous, region.gray, starts, grid, _GRID_WINDOW, 2)[0]
        steps, middle = ((ends - grid) / REGION_SIZE).tolist(), len(_GRID) // 2
        x, y = (sorted(column)[middle] for column in zip(*steps, strict=True))
        across, down = self._unit.tolist()
        spread = sorted([math.hypot((u - x) / across, (v - y) / down) for u, v in steps])[middle]
        return np.array((x, y)), spread

    def _pixels(self, frame: Frame) -> np.ndarray:
        return frame.bgr if self._has_color and frame.bgr is not None else frame.gray

    def _crop_region(self, frame: Frame, centre: Point, axes: np.ndarray) -> SearchRegion:
        image = self._pixels(frame)
        # Against aliasing, a large target is sampled four times for each pixel of the region.
        is_large = max(map(abs, axes.ravel().tolist())) >= 2 * REGION_SIZE
        side, sampling = (
            (2 * REGION_SIZE, cv2.INTER_NEAREST) if is_large else (REGION_SIZE, cv2.INTER_LINEAR)
        )
        pixels = np.empty((side, side, *image.shape[2:]), np.uint8)
        warp_crop(image, centre, (axes / side).tolist(), pixels, sampling)
        if is_large:
            pixels = cv2.resize(pixels, (REGION_SIZE, REGION_SIZE), interpolation=cv2.INTER_AREA)
        return appearance.extract_features(pixels)
