"""Tracks one object from frame to frame by its appearance, and knows when it has lost it.

It has two models. The recent one learns from every frame, so it follows a target that turns or
bends, but it can drift. The trusted one learns only from the user's box and from sure detections,
so it can pull the track back. Lengths are in extents, the side of a square with the box's area.
"""

import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.appearance.features import CELLS
from bearing_eqf.appearance.model import (
    COLOR_SHARE,
    Appearance,
    Region,
    find_peak,
    gaussian,
    motion_response,
    respond,
)
from bearing_eqf.detectors.boxes import extent
from bearing_eqf.target.tracking.motion import MotionModel, gain

TRUSTED_SHARE = 0.4  # of the shape's response
# The share of the motion for each unit by which the target's has stood out, and that at first.
MOTION_SHARE, FIRST_MOTION = 3.0, 0.1
LEARNING_RATE = 0.7  # 1/s, of the recent model
MIN_UPDATE = 0.05  # to save time, frames are skipped until their share adds up to this
# It learns up to this many times as fast while the shape fits badly and the colours well, since
# that is a change of pose and no occlusion.
POSE_CHANGE = 8.0
MIN_TRUSTED_RATE, DETECTION_RATE = 0.2, 0.15  # the share of a detection in each model
PRIOR, PRIOR_GROWTH = 1.0, 2.0  # the width of the prior on the place, and its growth per s if lost
# Shares of the usual response. Below the first, other places are searched too. Below the second
# the target is lost, unless its colours fit or the peak still stands out.
DOUBTFUL, LOST, LOST_DESPITE_COLORS = 0.7, 0.4, 0.2
FITTING_COLORS, CLEAR_PEAK, CLEAR_PEAK_SECONDS = 0.8, 3.5, 0.2  # the second is in σ of the response
WRONG_COLORS = 0.1  # below this, a weak peak is the background however clear it is
JUMP_RATIO, MIN_JUMP = 1.3, 0.5  # another place must be this much better, and this share of usual
# The track goes back to where the trusted model responds this strongly, and this many times as
# strongly as at the track, for this many seconds.
MIN_RECALL, RECALL_RATIO, RECALL_SECONDS = 0.25, 1.6, 0.09
RECALL_PRIOR = 1.2  # the width of the prior on that place
COASTING = 0.5  # s without the target, after which it is gone
# Any object may come by then, so it takes more: this share of the usual response, or this response
# of the trusted model.
RETURN_SHARE, RETURN_RECALL = 0.7, 0.5
# In box sizes, from the box's centre to the image's edge. Nearer than the first, the target has
# left. Nearer than the second, too much of it is cut off to learn from or to know it again.
LEFT, CUT = 0.1, 0.25
# A match that is this far from the prediction needs these colours, or this share of the response.
LEAP, LEAP_COLORS, LEAP_SHARE = 0.5, 0.5, 0.8
PEAK_WIDTH = 3.0  # cells: within about this, the shape's peak counts as the same match
SCALE_STEP, SCALE_GAIN = 1.04, 8.0
RESPONSE_TIME, FAMILIARITY_TIME = 1.0, 0.3  # s
MIN_SIDE = 6.0  # pixels
_GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share of a range cover it evenly
_MIDDLE = np.zeros(2)


class Match(NamedTuple):
    region: Region
    centre: np.ndarray  # pixels
    score: float  # with the colours and the prior
    response: float  # of the shape alone
    colors: float  # 0 for the surroundings' and 1 for the target's
    clarity: float  # the peak's height in standard deviations of the response
    motion: float  # how much more it differs from the frame before than its surroundings do


class AppearanceTracker:
    """`box` is the centre, the width and the height in pixels."""

    def __init__(self, image: np.ndarray, box: np.ndarray) -> None:
        self.box = np.concatenate([box[:2], np.maximum(box[2:], MIN_SIDE)])
        self.lost_seconds = 0.0
        self.familiarity = 1.0  # the trusted model's recent response at the track
        self.own_motion = FIRST_MOTION  # by how much the track has recently moved against the rest
        self._recent = self._trusted = Appearance.of(_region_of(image, self.box))
        self._earlier = self._image = image
        self._shift = np.zeros(2)
        self._motion = MotionModel()
        self._usual = self._recall_seconds = self._scale_evidence = self._pending_share = 0.0
        self._frames, self._sure_detections = 0, 1

    @property
    def is_gone(self) -> bool:
        return self.lost_seconds >= COASTING

    def give_up(self) -> None:
        """Take the track for a false one, and forget what has been learnt along it."""
        self._recent, self.lost_seconds = self._trusted, max(self.lost_seconds, COASTING)

    def track(self, image: np.ndarray, dt: float, shift: np.ndarray, others: np.ndarray) -> None:
        """Take the next frame, in which the background has moved by `shift` pixels.

        `others` are the boxes (N, 4) of objects that are known not to be the target.
        """
        self._frames += 1
        self._earlier, self._image, self._shift = self._image, image, shift
        bounds, before = np.array(image.shape[1::-1]), self.box[:2]
        predicted = np.clip(before + self._motion.predict(dt, shift), 0, bounds)
        match = self._search(image, predicted, self.box[2:])
        self._usual = self._usual or max(match.response, 1e-3)
        if self._recall(match, dt):
            return
        if match.response < DOUBTFUL * self._usual:
            match = self._search_elsewhere(image, predicted, match)
        margin = (np.minimum(match.centre, bounds - match.centre) / self.box[2:]).min()
        if margin < LEFT:
            self.lost_seconds = max(self.lost_seconds, COASTING)
        is_out = self.is_gone and margin < CUT
        if is_out or self._is_another(match, predicted, others) or not self._is_found(match):
            self.lost_seconds += dt
            self.box = np.concatenate([predicted, self.box[2:]])
            self._motion.coast(dt)
            return
        centre, size = self._refine(image, match)
        self._motion.update(dt, shift, centre - before)
        self.box, self.lost_seconds = np.concatenate([centre, np.clip(size, MIN_SIDE, bounds)]), 0
        self.own_motion += gain(dt / RESPONSE_TIME) * (max(match.motion, 0) - self.own_motion)
        if margin >= CUT:
            self._learn_from_match(image, match, dt)

    def learn(self, image: np.ndarray, box: np.ndarray, is_sure: bool) -> None:
        """Learn from a detection of the target in this or an earlier frame."""
        region = _region_of(image, box)
        self._recent = self._recent.learn(region, DETECTION_RATE)
        if is_sure:
            self._sure_detections += 1
            rate = max(1 / self._sure_detections, MIN_TRUSTED_RATE)
            self._trusted = self._trusted.learn(region, rate, steps=3)

    def resemblance(self, image: np.ndarray, box: np.ndarray) -> tuple[float, float]:
        """Return how well a box's shape and colours fit, each from about 0 to 1."""
        region = _region_of(image, box)
        shape = self._trusted.shape_response(region)
        colors, of_target = self._trusted.color_response(region)
        fit = min(float(colors[CELLS // 2, CELLS // 2]) / of_target, 1)
        return float((shape * gaussian(_MIDDLE, 2.5)).max()), fit

    def _learn_from_match(self, image: np.ndarray, match: Match, dt: float) -> None:
        misfit = max(1 - match.response / self._usual, 0)
        rate = LEARNING_RATE * (1 + POSE_CHANGE * misfit * min(max(match.colors, 0), 1))
        self._pending_share += rate * dt
        if self._pending_share >= MIN_UPDATE:
            self._recent = self._recent.learn(
                _region_of(image, self.box), gain(self._pending_share)
            )
            self._pending_share = 0.0
        self._usual += gain(dt / RESPONSE_TIME) * (max(match.response, 1e-3) - self._usual)

    def _shape_response(self, region: Region) -> np.ndarray:
        both = self._recent.filter + TRUSTED_SHARE * (self._trusted.filter - self._recent.filter)
        return respond(both, region.spectra)

    def _search(self, image: np.ndarray, centre: np.ndarray, size: np.ndarray) -> Match:
        region = Region.around(image, centre, size)
        shape = self._shape_response(region)
        colors, of_target = self._recent.color_response(region)
        width = PRIOR * (1 + PRIOR_GROWTH * self.lost_seconds) * math.sqrt(region.box.prod())
        moves = motion_response(region, self._earlier, self._shift)
        total = shape + COLOR_SHARE * colors + MOTION_SHARE * self.own_motion * moves
        place, score = find_peak(total * gaussian(_MIDDLE, width))
        cell = tuple(np.round(place[::-1]).astype(int) + CELLS // 2)
        response = float((shape * gaussian(place, PEAK_WIDTH)).max())
        clarity = float(shape[cell] / (shape[6:-6, 6:-6].std() + 1e-9))
        found = centre + place * region.cell
        return Match(
            region,
            found,
            score,
            response,
            float(colors[cell]) / of_target,
            clarity,
            float(moves[cell]),
        )

    def _search_elsewhere(self, image: np.ndarray, predicted: np.ndarray, best: Match) -> Match:
        """Try two more places, which spiral outwards while the target stays lost."""
        size, angle = extent(self.box), 2 * math.pi * _GOLDEN * self._frames
        radius = size * (1.5 + min(4 * self.lost_seconds, 2) * (self._frames * _GOLDEN**2 % 1))
        step = radius * np.array([math.cos(angle), math.sin(angle)])
        places = [predicted + step, predicted - step]
        if math.dist(self.box[:2], predicted) > 0.4 * size:  # the camera may follow the target
            places.append(self.box[:2])
        for place in places:
            match = self._search(image, np.clip(place, 0, image.shape[1::-1]), self.box[2:])
            if match.score > JUMP_RATIO * best.score and match.response > MIN_JUMP * self._usual:
                best = match
        return best

    def _recall(self, match: Match, dt: float) -> bool:
        """Go back to the trusted model if it has clearly seen the target elsewhere for a while."""
        region = match.region
        shape = self._trusted.shape_response(region)
        here = float((shape * gaussian((match.centre - region.centre) / region.cell, 2)).max())
        prior = gaussian(_MIDDLE, RECALL_PRIOR * math.sqrt(region.box.prod()))
        place, there = find_peak(shape * prior)
        self.familiarity += gain(dt / FAMILIARITY_TIME) * (here - self.familiarity)
        is_elsewhere = there > max(
            RETURN_RECALL if self.is_gone else MIN_RECALL, RECALL_RATIO * here
        )
        self._recall_seconds = self._recall_seconds + dt if is_elsewhere else 0
        if self._recall_seconds <= RECALL_SECONDS:
            return False
        self.box = np.concatenate([region.centre + place * region.cell, self.box[2:]])
        self._recent, self._recall_seconds, self.lost_seconds = self._trusted, 0, 0
        return True

    def _is_another(self, match: Match, predicted: np.ndarray, others: np.ndarray) -> bool:
        """Whether the match has leapt to something unlike the target, or to a known stranger."""
        leap = math.dist(match.centre, predicted) / extent(self.box)
        if leap > LEAP and match.colors < LEAP_COLORS and match.response < LEAP_SHARE * self._usual:
            return True
        is_near_other = (np.abs(others[:, :2] - match.centre) < others[:, 2:]).all(1).any()
        return bool((self.lost_seconds or leap > 1) and is_near_other)

    def _is_found(self, match: Match) -> bool:
        share = match.response / self._usual
        if self.is_gone:
            return share > RETURN_SHARE
        stands_out = match.clarity > CLEAR_PEAK and match.colors > WRONG_COLORS
        return (
            share > LOST
            or (match.colors > FITTING_COLORS and share > LOST_DESPITE_COLORS)
            or (stands_out and self.lost_seconds < CLEAR_PEAK_SECONDS)
        )

    def _refine(self, image: np.ndarray, match: Match) -> tuple[np.ndarray, np.ndarray]:
        """Search again at a larger size on odd frames and a smaller on even ones, and compare."""
        size, sign = self.box[2:], 1 if self._frames % 2 else -1
        if match.response < LOST * self._usual:
            return match.centre, size
        region = Region.around(image, match.centre, size * SCALE_STEP**sign)
        shape = self._shape_response(region)
        place = find_peak(shape * gaussian(_MIDDLE, PEAK_WIDTH))[0]
        ratio = float((shape * gaussian(place, PEAK_WIDTH)).max()) / match.response
        if sign < 0 and self._scale_evidence:
            size = size * SCALE_STEP ** min(max(SCALE_GAIN * (self._scale_evidence - ratio), -1), 1)
        self._scale_evidence = ratio if sign > 0 else 0.0
        return match.centre + place * region.cell / 2, size


def _region_of(image: np.ndarray, box: np.ndarray) -> Region:
    return Region.around(image, box[:2], box[2:])
