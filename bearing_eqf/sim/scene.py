"""Where the target and the occluder are at each instant, and which features they show."""

import numpy as np

from bearing_eqf.geometry import so3, sphere
from bearing_eqf.sim import targets
from bearing_eqf.sim.motion import Pose, Waves
from bearing_eqf.sim.scenario import TARGET_SIZES, Scenario, during
from bearing_eqf.sim.targets import Sprite

_SWAY = 0.6  # radians that the target tilts per metre of `target_motion`
_MAX_SWAY = 0.4
_STRIDE, _POSES = 1.0, 30  # seconds for a swing of the limbs, and pictures of it
_OCCLUDER_DEPTH = 0.7  # as a share of the way to the target


class Scene:
    """The target, which moves about its `home`, and the occluder. All poses are in the world."""

    def __init__(self, scenario: Scenario, home: Pose, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self.home = home
        self._wander = Waves(rng, 0.1, 0.5, scenario.period)
        self._sway = Waves(rng, 0.1, 0.5, scenario.period)
        size = scenario.target_size or TARGET_SIZES[scenario.target]
        self.ids, self.points = np.arange(4), targets.CORNERS * size
        self._animation: list[tuple[Sprite, np.ndarray]] = []  # sprites and sizes of a box target
        if scenario.target == 'aruco':
            self.ids += 4 * targets.MARKER_ID
            self._sprite, self._undecodable = (
                targets.marker(size),
                targets.marker(size, decodable=False),
            )
        elif scenario.target == 'poster':
            self._sprite = self._undecodable = Sprite(targets.poster_image(), size)
        else:
            self.ids, self.points = self.ids[:1], np.zeros((1, 3))
            self._animation = [(targets.ball(size), np.full(2, size))]
            if scenario.target == 'walker':
                phases = np.linspace(0, 2 * np.pi, _POSES, endpoint=False)
                self._animation = [targets.walker(size, phase) for phase in phases]
            self._sprite = self._undecodable = self._animation[0][0]
        # Wide enough to cover the target, and the patch that flow follows around a small one.
        covered = max(2.5 * self._sprite.side, 0.25 * scenario.distance)
        self._occluder = targets.occluder(_OCCLUDER_DEPTH * covered)

    def target(self, time: float, camera: Pose) -> Pose:
        """The target's pose. A ball or a walker always faces the camera."""
        motion = self._scenario.target_motion
        position = self.home.to_world(self._wander.with_peak(time, motion))
        if self._animation:
            return Pose(facing(position - camera.position), position)
        sway = self._sway.with_peak(time, min(_SWAY * motion, _MAX_SWAY))
        return Pose(self.home.rotation @ so3.exp(sway), position)

    def box(self, time: float) -> np.ndarray | None:
        """The target's width and height in metres, unless its features are corners."""
        return self._animation_frame(time)[1] if self._animation else None

    def _animation_frame(self, time: float) -> tuple[Sprite, np.ndarray]:
        return self._animation[int(time / _STRIDE * len(self._animation)) % len(self._animation)]

    def sprites(self, time: float) -> list[Sprite]:
        """What is drawn at this time, the farthest first."""
        target = self._undecodable if during(self._scenario.undecodable, time) else self._sprite
        if self._animation:
            target = self._animation_frame(time)[0]
        shown = [] if during(self._scenario.hidden, time) else [target]
        return [*shown, self._occluder] if during(self._scenario.occluder, time) else shown

    def pose(self, sprite: Sprite, time: float, camera: Pose) -> Pose:
        """The pose of one of `sprites`. The occluder crosses the line of sight left to right."""
        target = self.target(time, camera)
        if sprite is not self._occluder or self._scenario.occluder is None:
            return target
        start, end = self._scenario.occluder
        sight = target.position - camera.position
        rotation = facing(sight)
        sweep = self._occluder.side + 1.5 * _OCCLUDER_DEPTH * self._sprite.side
        sideways = sweep * ((time - start) / (end - start) - 0.5) * rotation[:, 0]
        return Pose(rotation, camera.position + _OCCLUDER_DEPTH * sight + sideways)

    def uncovered(self, time: float, camera: Pose, directions: np.ndarray) -> np.ndarray:
        """Which of these bearings of the target are neither hidden nor behind the occluder."""
        drawn = np.full(len(directions), not during(self._scenario.hidden, time))
        if not during(self._scenario.occluder, time):
            return drawn
        disc = self.pose(self._occluder, time, camera)
        eye = disc.to_body(camera.position)
        rays = directions @ camera.rotation.T @ disc.rotation
        hits = eye - rays * (eye[2] / rays[:, 2:])
        return drawn & (np.linalg.norm(hits, axis=1) > self._occluder.side / 2)


def facing(sight: np.ndarray) -> np.ndarray:
    """The upright rotation whose z axis lies along `sight`."""
    forward = sphere.normalize(sight)
    heading = np.arctan2(forward[0], forward[2])
    right = np.array([np.cos(heading), 0, -np.sin(heading)])
    return np.column_stack([right, sphere.cross(forward, right), forward])
