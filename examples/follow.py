"""A pan-tilt head on a swaying mast follows a marker, by ibvs_node's cmd_vel."""

import argparse
from collections.abc import Callable, Sequence

import numpy as np
from geometry_msgs.msg import TwistStamped

from bearing_eqf import Bearings, Config
from bearing_eqf.control.controller import Controller
from bearing_eqf.geometry import sphere
from benchmarks.tables import markdown
from examples.wiring import Wiring, nodes
from examples.world import EYE, Waves, World, as_estimate, printed

VALUES = {
    'ibvs.enabled': True,
    'ibvs.gain': 4.0,
    'ibvs.axes': 'yz',
    'ibvs.frame_id': 'head',
    'ibvs.rotation_from_camera': [-0.5, 0.5, -0.5, 0.5],
}
_SETTLING = 2.0  # s that are not scored
_BODIES = f"""
<geom type="plane" size="30 30 1" pos="9 0 0" zaxis="-1 0 0"
  material="ground" contype="0" conaffinity="0"/>
<body name="sign" mocap="true" xyaxes="0 -1 0 0 0 1">
  <geom type="plane" size=".3 .3 1" material="print" contype="0" conaffinity="0"/>
</body>
<body name="mast">
  <joint name="lean" axis="0 1 0" stiffness="300" damping="4"/>
  <joint name="twist" axis="0 0 1" stiffness="20" damping="0.3" armature="0.1"/>
  <geom type="capsule" size=".02" fromto="0 0 .1 0 0 1.4" contype="0" conaffinity="0"/>
  <body pos="0 0 1.5">
    <joint name="pan" axis="0 0 1"/><joint name="tilt" axis="0 1 0"/>
    <inertial pos="0 0 0" mass=".5" diaginertia=".004 .004 .004"/>
    <body xyaxes="0 -1 0 0 0 1">{EYE}</body>
  </body>
</body>"""
_ACTUATORS = '<velocity joint="pan" kv="0.2"/><velocity joint="tilt" kv="0.2"/>'
Steering = Callable[[World], np.ndarray]  # the head's angular velocity: forward, left, up


def follow(world: World, steer: Steering, seconds: float) -> float:
    """The RMS angle between the optical axis and the marker, in degrees."""
    data, errors = world.data, []
    path, wind = Waves(world.rng, 3, 0.05, 0.25), Waves(world.rng, 2, 0.3, 1.2)
    start = path(0)
    while world.time < seconds:
        data.mocap_pos[0] = (3, 0, 1.5) + (path(world.time) - start) * (0.2, 0.6, 0.2)
        data.qfrc_applied[:2] = wind(world.time) * (2.0, 0.2)
        _, tilt, turn = steer(world)
        data.ctrl[:] = turn / np.cos(data.joint('tilt').qpos[0]), tilt
        sight = sphere.normalize(data.mocap_pos[0] - data.camera('eye').xpos)
        if world.time >= _SETTLING:
            errors.append(sphere.angle(sight, world.camera_axes[:, 2]))
        world.step()
    world.close()
    return float(np.degrees(np.sqrt(np.mean(np.square(errors)))))


def by_nodes(wiring: Wiring) -> Steering:
    def steer(world: World) -> np.ndarray:
        wiring.publish(world)
        rate = wiring.newest.get('cmd_vel', TwistStamped()).twist.angular
        return np.array([rate.x, rate.y, rate.z])

    return steer


class Held:
    """The same controller on the newest detection."""

    def __init__(self, gain: float) -> None:
        self._controller = Controller(Config().updated(VALUES | {'ibvs.gain': gain}).ibvs)
        self._rate = np.zeros(3)

    def __call__(self, world: World) -> np.ndarray:
        for seen in world.sense(with_images=False):
            if isinstance(seen, Bearings):
                self._rate = self._controller.command(as_estimate(seen), seen.stamp_ns).angular
        return self._rate


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=20.0, help='default: %(default)s')
    parser.add_argument('--seed', type=int, default=0)
    arguments = parser.parse_args(argv)
    seconds = max(arguments.seconds, _SETTLING + 1)

    def scene() -> World:
        return World(_BODIES, _ACTUATORS, printed([7, 0.4, 0, 0], 0.6), abs(arguments.seed))

    with nodes(VALUES, ['ibvs_node']) as wiring:
        wiring.listen(TwistStamped, 'cmd_vel')
        wiring.begin(world := scene())
        errors = {'`bearings/filtered`, gain 4': follow(world, by_nodes(wiring), seconds)}
    for gain in (4, 2):
        errors[f'Held, gain {gain}'] = follow(scene(), Held(gain), seconds)
    lines = [[name, f'{error:.2f}'] for name, error in errors.items()]
    print(markdown(['The controller sees', 'RMS pointing error, °'], lines))
    return errors


if __name__ == '__main__':
    main()
