"""The servoing law with its goal and its safety rules."""

import math
from typing import NamedTuple

import numpy as np

from bearing_eqf.config.ibvs import IbvsSettings
from bearing_eqf.control import ibvs
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Estimate

_MIN_SPREAD = 0.003  # radians off a line, which is about a pixel

# Each reason is constant, so a caller can log its changes. The words before the colon name it.
DISABLED = 'disabled: enable the controller to servo.'
NO_GOAL = 'no goal: mode pose needs one. Store the current view, or set ibvs.goal.'
LOST = 'lost: no feature is tracked. Bring the target into view.'
STALE = 'stale: the newest estimate is older than ibvs.timeout. Check the observer and the clocks.'
FUTURE = 'future stamp: the estimate is ahead of this clock. Check use_sim_time and the clocks.'
UNDETECTED = 'stale detection: none within ibvs.max_age. Check the detector and the view.'
UNCERTAIN = 'too uncertain: sigma is above ibvs.max_sigma. Check the detector, flow and lens.'
INVALID = 'invalid: the estimate has no unit bearing with finite values. Check its publisher.'
TOO_FEW = 'too few features: mode pose needs three good ones with ids in the goal. Show more.'
IN_LINE = 'degenerate: the features lie in a line or a point. Move closer, or add features.'
NO_CENTRE = 'degenerate: the features surround the camera and have no centroid. Set target.ids.'
NO_FRAME = 'no frame: /tf_static does not join ibvs.frame_id to the camera. Publish it there.'
NO_STEERING = 'degenerate: ibvs.axes cannot steer at the goal. Give axes of the output frame.'


class Command(NamedTuple):
    """A twist in the output frame. `reason` is empty while servoing, else says why it is zero."""

    linear: np.ndarray  # (3,) m/s
    angular: np.ndarray  # (3,) rad/s
    reason: str


class Controller:
    """Turns estimates into commands. It keeps nothing from one command to the next."""

    def __init__(self, settings: IbvsSettings, has_tf: bool = False) -> None:
        """With `has_tf`, an output frame that the settings only name is left to `mount`."""
        self.enabled = settings.enabled
        self.needs_tf = has_tf and bool(settings.frame_id) and not settings.rotation_from_camera
        self._is_mounted = not self.needs_tf
        self._rotation = np.eye(3) if self.needs_tf else _output_rotation(settings)
        self._position = np.array(settings.camera_position)
        self._settings = IbvsSettings()
        self._goal: dict[int, np.ndarray] = {}
        self.settings = settings

    @property
    def settings(self) -> IbvsSettings:
        """May be assigned. A stored goal is kept unless the new settings change `goal`."""
        return self._settings

    @settings.setter
    def settings(self, settings: IbvsSettings) -> None:
        self._axes = ['xyz'.index(name) for name in settings.axes]
        if settings.goal != self._settings.goal:
            rows = np.array(settings.goal, float).reshape(-1, 4)
            self._goal = {int(row[0]): sphere.normalize(row[1:]) for row in rows}
        self._settings = settings

    def mount(self, rotation: np.ndarray, position: np.ndarray) -> None:
        """Take the camera's pose in the output frame."""
        self._rotation, self._position, self._is_mounted = rotation, position, True

    def enable(self, enabled: bool) -> None:
        self.enabled = enabled

    def store_goal(self, estimate: Estimate | None, now_ns: int | None = None) -> tuple[float, ...]:
        """Make this view the goal, and return it as a value for `ibvs.goal`.

        With `now_ns`, an old estimate is refused too. A refusal keeps the earlier goal.
        """
        try:
            ids, directions, *_ = self._usable(estimate, now_ns)
            if self._settings.mode == 'pose':
                _require_shape(directions)
            else:
                self._aim(directions)
        except InputError as error:
            raise InputError(f'The view cannot be the goal; {error}', 'ibvs.goal') from None
        self._goal = dict(zip(ids, directions, strict=True))
        return tuple(np.column_stack([ids, directions]).ravel().tolist())

    def command(self, estimate: Estimate | None, now_ns: int) -> Command:
        """`estimate` holds the primary target in mode pointing, and all features in mode pose."""
        settings = self._settings
        try:
            _require(self.enabled, DISABLED)
            _require(settings.mode == 'pointing' or bool(self._goal), NO_GOAL)
            ids, directions, velocity, ranges = self._usable(estimate, now_ns)
            if settings.mode == 'pose':
                twist = self._pose(ids, directions, ranges)
            else:
                twist = self._pointing(ids, directions, velocity)
        except InputError as error:
            return Command(np.zeros(3), np.zeros(3), str(error))
        twist = ibvs.limited(twist, settings.max_linear_speed, settings.max_angular_speed)
        return Command(twist[:3], twist[3:], '')

    def _usable(
        self, estimate: Estimate | None, now_ns: int | None
    ) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
        """The ids, bearings, v̄ and ranges of the features that are fit to act on; at least one."""
        if estimate is None or not len(estimate.ids):
            raise InputError(LOST, 'ibvs')
        _require(self._is_mounted, NO_FRAME)
        if now_ns is not None:
            late = (now_ns - estimate.stamp_ns) * 1e-9
            _require(abs(late) <= self._settings.timeout, STALE if late > 0 else FUTURE)
        # Every comparison is one that NaN fails.
        good = np.abs(np.hypot.reduce(estimate.directions, axis=1) - 1) < 1e-3
        good &= (np.abs(estimate.velocity) < 1e6).all(1)
        _require(good.any(), INVALID)
        good &= estimate.age <= self._settings.max_age
        _require(good.any(), UNDETECTED)
        sure = good & (estimate.sigma <= self._settings.max_sigma)
        _require(sure.any(), UNCERTAIN)
        if self._settings.mode == 'pointing' and not self._goal and sure.sum() > good.sum() / 2:
            # With no goal to compare like with like, leaving a feature out moves the centroid by
            # its distance from the others. So it stays in while its σ is less than that.
            apart = estimate.directions[good] - estimate.directions[sure].mean(0)
            sure[good] |= estimate.sigma[good] < np.hypot.reduce(apart, axis=1)
        good = sure
        # Without a gyro, v̄ holds the camera's own turn, and feeding that forward would oscillate.
        velocity = estimate.velocity[good] * estimate.has_gyro
        ranges = np.zeros(len(velocity)) if estimate.range is None else estimate.range[good]
        return estimate.ids[good].tolist(), estimate.directions[good], velocity, ranges

    def _pose(self, ids: list[int], directions: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        settings = self._settings
        matched = [number in self._goal for number in ids]
        directions, ranges = directions[matched], ranges[matched & (ranges > 0) & (ranges < 1e6)]
        goals = np.array([self._goal[number] for number in ids if number in self._goal])
        _require_shape(directions)
        _require_shape(goals)
        return settings.gain * ibvs.pose_twist(
            directions @ self._rotation.T,
            goals @ self._rotation.T,
            float(ranges.mean()) if len(ranges) else settings.range,
            settings.damping,
            self._position,
            self._axes,
        )

    def _pointing(self, ids: list[int], directions: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        # Compare like with like where ids match. A target that came back under a new id goes
        # to the goal's centroid.
        matched = [number in self._goal for number in ids]
        goals = list(self._goal.values()) or [sphere.E3]
        if any(matched):
            goals = [self._goal[number] for number in ids if number in self._goal]
            directions, velocity = directions[matched], velocity[matched]
        bearing, length = _centroid(directions)
        # The centroid Σb / |Σb| has v̄ = Π Σv̄ / |Σb|; the law's cross product stands in for Π.
        following = velocity.sum(0) * (self._settings.feed_forward / length)
        rate = ibvs.pointing_rate(
            self._rotation @ bearing,
            self._aim(np.array(goals)),
            self._rotation @ following,
            self._settings.gain,
            self._axes,
        )
        return np.concatenate([np.zeros(3), rate])

    def _aim(self, goals: np.ndarray) -> np.ndarray:
        """The centroid of the goal in the output frame."""
        direction = self._rotation @ _centroid(goals)[0]
        _require(ibvs.can_point(direction, self._axes), NO_STEERING)
        return direction


def _require(condition: bool | np.bool_, reason: str) -> None:
    if not condition:
        raise InputError(reason, 'ibvs')


def _require_shape(directions: np.ndarray) -> None:
    _require(len(directions) >= 3, TOO_FEW)
    _require(ibvs.spread(directions) > _MIN_SPREAD, IN_LINE)


def _centroid(directions: np.ndarray) -> tuple[np.ndarray, float]:
    """The direction and the length of Σb."""
    total = directions.sum(0)
    length = math.sqrt(total @ total)
    _require(length > 0.05 * len(directions), NO_CENTRE)
    return total / length, length


def _output_rotation(settings: IbvsSettings) -> np.ndarray:
    """R_output←camera. A command under the wrong frame's name is dangerous, so none is guessed."""
    if settings.frame_id and not settings.rotation_from_camera:
        raise InputError(
            f'ibvs.frame_id is {settings.frame_id}, but ibvs.rotation_from_camera is not set, '
            'and without tf2_msgs it cannot come from /tf_static. '
            'Set it: [-0.5, 0.5, -0.5, 0.5] for a camera that looks along x with z up.',
            'parameter',
        )
    moved = settings.rotation_from_camera or any(settings.camera_position)
    if moved and settings.stamped and not settings.frame_id:
        raise InputError(
            'ibvs.rotation_from_camera or ibvs.camera_position is set, but the frame they lead to '
            'has no name. Set ibvs.frame_id.',
            'parameter',
        )
    return so3.from_quaternion_xyzw(settings.rotation_from_camera or (0, 0, 0, 1))
