"""Keeps the chosen object, by its place, its motion and its appearance together.

The tracker answers for every frame. A detector's boxes come late, and each message is asked one
question: which box, if any, is the chosen object? Lengths are in extents, as in `tracker`.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bearing_eqf.camera.frame import Frame, Shot, stamp_of
from bearing_eqf.detectors.boxes import extent, overlap
from bearing_eqf.target.tracking.strangers import Strangers
from bearing_eqf.target.tracking.tracker import AppearanceTracker

# The standard deviations of a box's distance and of the logarithm of its size, and their growth
# for each second since the last detection of the target.
REACH, REACH_GROWTH, SIZE_SIGMA, SIZE_GROWTH = 0.5, 1.5, 0.35, 0.1
MAX_COST, CANDIDATES = 6.0, 3  # the cost is half the squared distance in those units
# A box's score is its shape's resemblance, and these times its colours', its overlap and its cost.
COLOR_WEIGHT, OVERLAP_WEIGHT, COST_WEIGHT = 0.3, 0.3, 0.05
STRANGER = 0.25  # is subtracted for an object that has been seen beside the target
# Such an object must also reach this share of the target's best recent resemblance, which decays
# by the second factor with each detection.
STRANGER_SHARE, USUAL_DECAY = 0.9, 0.97
SAME_OBJECT, TOUCHING = 0.3, 0.15  # overlaps
MIN_RESEMBLANCE = 0.12  # for a box to confirm the track
MIN_JUMP_SCORE = 0.3  # for the track to be left for a box
# Its colours must also fit this share as well as the chosen box's own, or else its shape this well.
JUMP_COLORS, JUMP_SHAPE = 0.55, 0.5
JUMP_SHARE = 0.8  # of the track's own resemblance, which a box must reach for that
JUMP_DECAY, MIN_JUMP_FACTOR = 0.7, 0.5  # less is needed for each doubtful second, down to a floor
PLACE_GAIN, SIZE_GAIN, CROWDED_GAIN = 0.7, 0.5, 0.3  # by which a detection corrects the track
CATCH_UP_NS = 70_000_000  # between the frames that are looked at on the way to the present
COVERED = 0.8  # s for which a target is still reported behind another object
# σ is the first of these. It grows by the others for each second that is doubtful, or lost.
PRECISION, DRIFT, COASTING_DRIFT = 0.06, 1.0, 1.5
MAX_DOUBTFUL = 1.0  # s, after which the track is given up
FAMILIAR, UNFAMILIAR = 0.45, 0.2  # responses of the trusted model
MOTION_CREDIT = 1.5  # a track that moves is not on the background, so its motion adds to those

Shift = Callable[[Shot, Shot, np.ndarray], np.ndarray]  # how far the background at a pixel moves


class Follower:
    """`shots` are the recent frames in order, which the owner keeps up to date."""

    def __init__(self, shots: Sequence[Shot], start: Shot, box: np.ndarray, shift: Shift) -> None:
        self._shots, self._shift, self._reached = shots, shift, start
        self._in_color = start.frame.bgr is not None
        self._tracker = AppearanceTracker(self._pixels(start.frame), box)
        self._path = {stamp_of(start): self._tracker.box}
        self._confirmed_ns = stamp_of(start)
        self._strangers = Strangers()
        shape, self._own_colors = self._tracker.resemblance(self._pixels(start.frame), box)
        self._usual_resemblance = shape + COLOR_WEIGHT * self._own_colors
        self._doubtful_seconds = 0.0  # for which nothing has vouched for the track
        self._is_covered = False  # by a stranger, according to the newest detections

    @property
    def box(self) -> np.ndarray:
        return self._tracker.box

    @property
    def sigma(self) -> float:
        """The standard deviation of the box's centre in pixels, or inf if the target is lost."""
        tracker = self._tracker
        unconfirmed = (stamp_of(self._reached) - self._confirmed_ns) * 1e-9
        if tracker.is_gone or (self._is_covered and unconfirmed > COVERED):
            return math.inf
        drift = DRIFT * (self._doubtful_seconds + self._is_covered)
        return extent(self.box) * (PRECISION + drift + COASTING_DRIFT * tracker.lost_seconds)

    @property
    def _doubt(self) -> float:
        """From 0 for a track that looks as the target did, to 1 for one that does not."""
        evidence = self._tracker.familiarity
        if not len(self._strangers.boxes):  # which would move as well
            evidence += MOTION_CREDIT * self._tracker.own_motion
        return min(max((FAMILIAR - evidence) / (FAMILIAR - UNFAMILIAR), 0), 1)

    def catch_up(self) -> None:
        """Track to the newest frame."""
        waiting = [shot for shot in self._shots if stamp_of(shot) > stamp_of(self._reached)]
        for shot in waiting:
            elapsed_ns = stamp_of(shot) - stamp_of(self._reached)
            if (
                elapsed_ns >= CATCH_UP_NS
                or stamp_of(waiting[-1]) - stamp_of(shot) < 3 * CATCH_UP_NS
            ):
                shift = self._shift(self._reached, shot, self.box[:2])
                self._tracker.track(
                    self._pixels(shot.frame), elapsed_ns * 1e-9, shift, self._strangers.boxes
                )
                self._count_doubt(elapsed_ns * 1e-9)
                self._reached, self._path[stamp_of(shot)] = shot, self.box
        self._path = {at: box for at, box in self._path.items() if at >= stamp_of(self._shots[0])}

    def _count_doubt(self, dt: float) -> None:
        """Doubt fades half as fast as it grows."""
        if self._tracker.is_gone:
            return
        self._doubtful_seconds = max(self._doubtful_seconds + (1.5 * self._doubt - 0.5) * dt, 0)
        if self._doubtful_seconds > MAX_DOUBTFUL:
            self._tracker.give_up()
            self._doubtful_seconds = MAX_DOUBTFUL / 2

    def add_detections(self, shot: Shot, ids: np.ndarray, boxes: np.ndarray) -> None:
        """Take the boxes (N, 4) that a detector found in an earlier frame."""
        stamp_ns, image = stamp_of(shot), self._pixels(shot.frame)
        if stamp_ns not in self._path or stamp_ns < self._confirmed_ns:
            return
        track, gap = self._path[stamp_ns], (stamp_ns - self._confirmed_ns) * 1e-9
        costs, overlaps = _costs(track, boxes, gap), overlap(track, boxes)
        is_stranger = self._strangers.recognise(stamp_ns, ids, boxes)
        self._is_covered = bool((is_stranger & (overlaps > SAME_OBJECT)).any())
        if not (self._doubt or self._tracker.lost_seconds):  # the track vouches for itself
            self._strangers.add(stamp_ns, ids[overlaps == 0], boxes[overlaps == 0])
        rows = [row for row in costs.argsort()[:CANDIDATES] if costs[row] < MAX_COST]
        if not rows:
            return
        fits, scores = self._score(image, boxes[rows], overlaps[rows], is_stranger[rows])
        scores -= COST_WEIGHT * costs[rows]
        best = int(scores.argmax())
        row, fit, score = rows[best], fits[best], scores[best]
        if score == -math.inf:
            return
        if overlaps[row] > SAME_OBJECT and not self._tracker.is_gone:
            if fit < MIN_RESEMBLANCE:
                return
            self._usual_resemblance = max(fit, USUAL_DECAY * self._usual_resemblance)
            self._correct(shot, boxes[row], (overlap(boxes[row], boxes) > TOUCHING).sum() == 1)
        elif score > self._score_to_beat(image, track):
            self._restart(shot, boxes[row])
        else:
            return
        self._confirmed_ns, self._is_covered = stamp_ns, False
        self._doubtful_seconds = 0.0
        self._strangers.add(stamp_ns, ids, boxes)
        self._strangers.forget(ids[row])

    def _score(
        self, image: np.ndarray, boxes: np.ndarray, overlaps: np.ndarray, is_stranger: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each box's resemblance, and its score, which is -inf if it is ruled out."""
        shapes, colors = np.transpose([self._tracker.resemblance(image, box) for box in boxes])
        fits, usual = shapes + COLOR_WEIGHT * colors, self._usual_resemblance
        is_elsewhere = (overlaps <= SAME_OBJECT) | self._tracker.is_gone
        is_unlike = is_elsewhere & (colors < JUMP_COLORS * self._own_colors) & (shapes < JUMP_SHAPE)
        least = max(MIN_RESEMBLANCE + 2 * STRANGER, STRANGER_SHARE * usual)
        is_unlike |= is_stranger & (fits < least)
        scores = fits + OVERLAP_WEIGHT * overlaps - STRANGER * is_stranger
        return fits, np.where(is_unlike, -math.inf, scores)

    def _score_to_beat(self, image: np.ndarray, track: np.ndarray) -> float:
        """The longer the track has been doubtful, the less a box needs to replace it."""
        is_unseen = self._is_covered or self._tracker.is_gone
        own = 0 if is_unseen else JUMP_SHARE * self._resemblance(image, track)
        return max(MIN_JUMP_SCORE, own) * max(
            1 - JUMP_DECAY * self._doubtful_seconds, MIN_JUMP_FACTOR
        )

    def _resemblance(self, image: np.ndarray, box: np.ndarray) -> float:
        shape, colors = self._tracker.resemblance(image, box)
        return shape + COLOR_WEIGHT * colors

    def _correct(self, shot: Shot, box: np.ndarray, stands_alone: bool) -> None:
        """Move the track towards a detection, from that frame to the present."""
        track, gain = self._path[stamp_of(shot)], 1 if stands_alone else CROWDED_GAIN
        shift = gain * PLACE_GAIN * (box[:2] - track[:2])
        scale = (box[2:] / track[2:]) ** (gain * SIZE_GAIN)
        for stamp_ns, old in self._path.items():
            if stamp_ns >= stamp_of(shot):
                self._path[stamp_ns] = np.concatenate([old[:2] + shift, old[2:] * scale])
        self._tracker.learn(self._pixels(shot.frame), self._path[stamp_of(shot)], stands_alone)
        self._tracker.box = self._path[stamp_of(self._reached)]

    def _restart(self, shot: Shot, box: np.ndarray) -> None:
        """Leave the track for a detection, and track again from its frame."""
        self._tracker.learn(self._pixels(shot.frame), box, is_sure=False)
        self._tracker.box, self._tracker.lost_seconds = box, 0
        self._reached, self._path = shot, {stamp_of(shot): box}

    def _pixels(self, frame: Frame) -> np.ndarray:
        return frame.bgr if self._in_color and frame.bgr is not None else frame.gray


def _costs(track: np.ndarray, boxes: np.ndarray, gap: float) -> np.ndarray:
    apart = (boxes[:, :2] - track[:2]) / (extent(track) * (REACH + REACH_GROWTH * gap))
    unlike = np.log(boxes[:, 2:] / track[2:]) / (SIZE_SIGMA + SIZE_GROWTH * gap)
    return 0.5 * np.square(np.hstack([apart, unlike])).sum(1)
