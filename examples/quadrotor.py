"""A quadrotor in gusts above a moving pad, with an autopilot that follows velocity commands."""

import numpy as np

from bearing_eqf.geometry import so3, sphere
from examples.world import EYE, Waves, World, printed

MARKERS = [3.0, 0.5, 0.0, 0.36, 20.0, 0.1, 0.0, 0.0]  # the large one is off the centre
HEIGHT = 4.0  # m, at the start
_MASS, _ARM, _DRAG_ARM, _GRAVITY = 1.2, 0.18, 0.02, 9.81
_GUST, _PAD_SPEED = 0.8, 0.4  # N RMS per axis, and m/s
_ROTORS = [(_ARM, _ARM, 1), (-_ARM, _ARM, -1), (-_ARM, -_ARM, 1), (_ARM, -_ARM, -1)]
_MIXER = np.linalg.inv([[1, y, -x, spin * _DRAG_ARM] for x, y, spin in _ROTORS])
_BODIES = f"""
<body name="pad" mocap="true" pos="0 0 .05">
  <geom type="plane" size=".75 .75 1" material="print" contype="0" conaffinity="0"/>
  <geom type="box" size=".75 .75 .024" pos="0 0 -.026" rgba=".3 .3 .3 1"/>
  <camera name="outside" pos="-1.7 -2.2 1.3" xyaxes=".79 -.61 0 .16 .21 .96" fovy="50"/>
</body>
<body name="vehicle">
  <freejoint/><inertial pos="0 0 0" mass="{_MASS}" diaginertia=".012 .012 .022"/>
  <geom type="box" size=".08 .05 .025" pos="0 0 .03" rgba=".15 .3 .6 1"/>
  {
    ''.join(
        f'<site name="rotor{n}" pos="{x} {y} .05" size=".1 .002" type="cylinder" '
        'rgba=".2 .2 .2 .7"/>'
        f'<geom type="capsule" size=".008" fromto="0 0 .03 {x} {y} .04" rgba=".1 .1 .1 1"/>'
        f'<geom type="capsule" size=".005" fromto="{x} {y} .04 {x} {y} -.15" rgba=".1 .1 .1 1"/>'
        for n, (x, y, _) in enumerate(_ROTORS)
    )
}
  <body euler="0 0 -90">{EYE}</body>
</body>"""
_ACTUATORS = ''.join(
    f'<general site="rotor{n}" gear="0 0 1 0 0 {spin * _DRAG_ARM}" ctrlrange="0 7" '
    'dyntype="filter" dynprm="0.03"/>'
    for n, (_, _, spin) in enumerate(_ROTORS)
)


class Quadrotor(World):
    """It knows its own attitude, place and velocity, but not where the pad is."""

    def __init__(self, seed: int) -> None:
        super().__init__(_BODIES, _ACTUATORS, printed(MARKERS, 1.5), seed)
        self.data.qpos[:3] = *self.rng.uniform(-0.8, 0.8, 2), HEIGHT
        self.data.act[:] = _MASS * _GRAVITY / 4
        self._gusts, self._turns = Waves(self.rng, 3, 0.2, 2.0), Waves(self.rng, 1, 0.03, 0.12)
        self._heading = self.rng.uniform(0, 2 * np.pi)

    @property
    def has_landed(self) -> bool:
        return bool(self.data.ncon)

    @property
    def miss(self) -> float:
        """The horizontal distance from the pad's origin, in metres."""
        return float(np.linalg.norm((self.data.qpos[:3] - self.data.mocap_pos[0])[:2]))

    def fly(self, velocity: np.ndarray) -> None:
        """One tick towards this velocity in the world's axes."""
        data = self.data
        self._heading += 0.3 * self._turns(self.time)[0] * self.model.opt.timestep
        course = np.array([np.cos(self._heading), np.sin(self._heading), 0])
        data.mocap_pos[0] += _PAD_SPEED * course * self.model.opt.timestep
        data.xfrc_applied[data.body('vehicle').id, :3] = _GUST * self._gusts(self.time)

        axes = data.body('vehicle').xmat.reshape(3, 3)
        force = _MASS * (np.clip(4 * (velocity - data.qvel[:3]), -4, 4) + _GRAVITY * sphere.E3)
        up = sphere.normalize(force)
        left = sphere.normalize(sphere.cross(up, np.array([1.0, 0, 0])))
        wanted = np.column_stack([sphere.cross(left, up), left, up])
        torque = (3.0 * so3.log(axes.T @ wanted) - 0.3 * data.qvel[3:]) * (1, 1, 0.2)
        data.ctrl[:] = np.array([force @ axes[:, 2], *torque]) @ _MIXER
        self.step()
