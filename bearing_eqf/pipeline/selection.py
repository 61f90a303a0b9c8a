"""The stage that obeys the user's choice of target, and follows a chosen box by its appearance."""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bearing_eqf.camera.frame import Shot, stamp_of
from bearing_eqf.config import Config
from bearing_eqf.detectors import may_give_boxes
from bearing_eqf.detectors.base import Detections
from bearing_eqf.detectors.rays import detected_bearings
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import FIRST_CHOSEN_ID, Bearings, Flow, IntervalPrediction
from bearing_eqf.observer.observer import Observer
from bearing_eqf.pipeline.stages import Unlocked
from bearing_eqf.target.picking import Request, Shown, pick, refusal
from bearing_eqf.target.selector import features_in_a_target
from bearing_eqf.target.tracking.camera_motion import background_shift
from bearing_eqf.target.tracking.follower import Follower

MEMORY_NS = 2_500_000_000  # how old a selection's image may be
PATIENCE_NS = 10**9  # for which a click waits for its image's detections
MAX_STORED_BYTES = 256 * 2**20
JITTER = 0.03  # of the box's extent: how far the tracker's peak wanders between two frames
_SAME_FRAME_NS = 60_000_000
_CHOSEN_IDS = 1000


class Followed(NamedTuple):
    """The chosen box in one frame, and its motion since the frame before, if it was seen there."""

    bearings: Bearings
    flow: Flow | None


class SelectionStage:
    """Keeps the recent frames and detections, since a person's choice comes late."""

    def __init__(self, config: Config, observer: Observer) -> None:
        self._observer, self._per_target = observer, features_in_a_target(config)
        self._follows_boxes = may_give_boxes(config.detector)
        self._has_detector = config.detector.type != 'selection'
        self._shots: list[Shot] = []  # only the newest, unless boxes may be followed
        self._attitudes: dict[int, np.ndarray] = {}  # of those shots, while the gyro is in use
        self._tracks: deque[tuple[int, IntervalPrediction]] = deque()
        self._detections: deque[Bearings] = deque(maxlen=256)
        self._untried: list[Bearings] = []  # by the follower
        self._request: Request | None = None
        self._follower: Follower | None = None
        self._numbers, self._id = itertools.count(), FIRST_CHOSEN_ID
        self._previous: Bearings | None = None

    def request(self, request: Request) -> None:
        """Take a selection, which `resolve` then works on. Raises InputError."""
        if len(request.points) and self._shots:
            request.check(self._shots[-1].camera)
        newest_ns = stamp_of(self._shots[-1]) if self._shots else 0
        self._request = Request(request.stamp_ns or newest_ns, request.points)

    def add_detections(self, seen: Bearings) -> None:
        self._detections.append(seen)
        if self._follower and seen.size is not None:
            self._untried = [*self._untried[-3:], seen]

    def add_frame(self, shot: Shot, known: IntervalPrediction) -> None:
        """Take a frame, and the tracks as they are predicted in it."""
        shots, stamp_ns = self._shots, stamp_of(shot)
        if shots and (
            stamp_ns <= stamp_of(shots[-1]) or shot.frame.gray.shape != shots[-1].frame.gray.shape
        ):
            self._forget()
        shots.append(shot)
        most = MAX_STORED_BYTES // (4 * shot.frame.gray.size) if self._follows_boxes else 0
        while len(shots) > max(most, 2) or stamp_of(shots[0]) < stamp_ns - MEMORY_NS:
            del shots[0]
        if self._follows_boxes:
            self._keep_attitude()
        self._tracks.append((stamp_ns, known))
        while self._tracks[0][0] < stamp_ns - MEMORY_NS:
            self._tracks.popleft()

    def resolve(self) -> tuple[int, ...] | None:
        """Return the ids that have just been chosen, or None. Raises InputError for a refusal."""
        request, self._request = self._request, None
        if request and not len(request.points):
            self._follower = None
            return ()
        if not (request and self._shots):
            self._request = request
            return None
        newest_ns = stamp_of(self._shots[-1])
        stamp_ns = request.stamp_ns or newest_ns
        if not -PATIENCE_NS < newest_ns - stamp_ns < MEMORY_NS:
            raise refusal(
                f"The selection's stamp is {abs(newest_ns - stamp_ns) * 1e-9:.1f} s from the "
                "newest image's. Give the stamp of a recent image, or 0."
            )
        request.check(self._shots[-1].camera)
        if stamp_ns <= newest_ns and (ids := self._choose(request, stamp_ns)):
            return ids
        has_detections = self._detections and self._detections[-1].stamp_ns >= stamp_ns
        if stamp_ns > newest_ns or (
            self._has_detector and not has_detections and newest_ns - stamp_ns < PATIENCE_NS
        ):
            self._request = Request(stamp_ns, request.points)
            return None
        x, y = request.box[:2]
        remedy = 'Drag a box round the object.' if self._follows_boxes else 'Click on a target.'
        raise refusal(f'Nothing is detected at the selected pixel ({x:.0f}, {y:.0f}). {remedy}')

    def follow(self, unlocked: Unlocked) -> Followed | None:
        """Return the chosen box in the newest frame, unless there is none or it is lost."""
        follower, untried, self._untried = self._follower, self._untried, []
        if not follower:
            return None
        with unlocked():
            for seen in untried:
                if shot := self._shot_at(seen.stamp_ns):
                    ids, boxes = Shown.of(seen.ids, seen.directions, seen.size, shot.camera)
                    is_box = boxes[:, 2:].min(1) > 0
                    follower.add_detections(shot, ids[is_box], boxes[is_box])
            follower.catch_up()
        previous, self._previous = self._previous, None
        if follower.sigma == math.inf:
            return None
        box, (frame, camera) = follower.box[None], self._shots[-1]
        found = Detections(np.array([self._id]), box[:, :2], np.array([follower.sigma]), box[:, 2:])
        bearings = detected_bearings(frame.stamp_ns, found, camera)
        if not len(bearings.ids):
            return None
        self._previous = bearings
        return Followed(bearings, self._flow(previous, bearings) if previous else None)

    def _keep_attitude(self) -> None:
        """Chain the gyro's turns from shot to shot, since the follower runs without the lock."""
        stamps, old = [stamp_of(shot) for shot in self._shots], self._attitudes
        self._attitudes = {}
        if self._observer.has_gyro and len(stamps) > 1 and stamps[-1] - stamps[-2] < PATIENCE_NS:
            known = old if stamps[-2] in old else {stamps[-2]: np.eye(3)}
            before, after = map(self._observer.derotation.attitude, stamps[-2:])
            self._attitudes = {at: known[at] for at in stamps if at in known}
            self._attitudes[stamps[-1]] = known[stamps[-2]] @ before.T @ after

    def _choose(self, request: Request, stamp_ns: int) -> tuple[int, ...] | None:
        shot = min(self._shots, key=lambda each: abs(stamp_of(each) - stamp_ns))
        box = request.box if self._follows_boxes and len(request.points) == 2 else None
        picked = self._pick(request, stamp_ns, shot)
        if picked and not picked.boxes[0, 2]:
            self._follower = None
            return tuple(picked.ids.tolist())
        if box is None and picked and self._follows_boxes:
            box = picked.boxes[0]
        if box is None:
            return None
        self._follower, self._previous = Follower(self._shots, shot, box, self._shift), None
        self._id = FIRST_CHOSEN_ID + next(self._numbers) % _CHOSEN_IDS
        return (self._id,)

    def _pick(self, request: Request, stamp_ns: int, shot: Shot) -> Shown | None:
        """Look among the frame's own detections, its tracks, and then the nearest detections."""
        known = min(self._tracks, key=lambda each: abs(each[0] - stamp_ns))[1]
        sources: list[Bearings | IntervalPrediction] = [known]
        if self._detections:
            seen = min(self._detections, key=lambda each: abs(each.stamp_ns - stamp_ns))
            if abs(seen.stamp_ns - stamp_ns) < PATIENCE_NS // 4:
                sources.insert(int(seen.stamp_ns != stamp_ns), seen)
        for source in sources:
            shown = Shown.of(source.ids, source.directions, source.size, shot.camera)
            if picked := pick(request, shown, self._per_target, shot.camera.width):
                return picked
        return None

    def _shot_at(self, stamp_ns: int) -> Shot | None:
        shot = min(self._shots, key=lambda each: abs(stamp_of(each) - stamp_ns))
        return shot if abs(stamp_of(shot) - stamp_ns) < _SAME_FRAME_NS else None

    def _shift(self, start: Shot, end: Shot, pixel: np.ndarray) -> np.ndarray:
        """Return how far the background has moved, by the gyro if that is in use."""
        before, after = (self._attitudes.get(stamp_of(shot)) for shot in (start, end))
        if before is not None and after is not None:
            moved = end.camera.project(start.camera.unproject(pixel[None]) @ before.T @ after)
            return np.nan_to_num(moved[0] - pixel)
        return background_shift(start.frame.gray, end.frame.gray)

    def _flow(self, previous: Bearings, seen: Bearings) -> Flow | None:
        """Return the step as flow. A jump gets a σ that large, so it does not count as speed."""
        interval_ns = seen.stamp_ns - previous.stamp_ns
        if not 0 < interval_ns < PATIENCE_NS:
            return None
        assert seen.size is not None
        known, dt = self._observer.predict(previous.stamp_ns, seen.stamp_ns), interval_ns * 1e-9
        velocity = sphere.log(seen.directions, previous.directions @ known.turn) / -dt
        jump = np.linalg.norm(velocity - known.velocity[known.ids == self._id].sum(0)) * dt
        sigma = math.hypot(JITTER * math.sqrt(seen.size.prod()), jump / 3) / dt
        return Flow(
            seen.stamp_ns,
            interval_ns,
            seen.ids,
            seen.directions,
            velocity,
            np.array([sigma]),
            known.rate,
        )

    def _forget(self) -> None:
        """The stamps have jumped back or the image has changed, so a chosen box is lost."""
        for history in (self._shots, self._tracks, self._detections):
            history.clear()
        self._follower = None
