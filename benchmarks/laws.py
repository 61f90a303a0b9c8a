"""The control laws by themselves, on true bearings. See docs/results/servoing.md."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from bearing_eqf import Bearings, Config, Estimate
from bearing_eqf.control.controller import Controller
from bearing_eqf.geometry import sphere
from bearing_eqf.sim.scenario import SERVO, Scenario
from bearing_eqf.sim.simulator import Simulator, Truth
from benchmarks.tables import markdown

RATE = 50.0  # Hz of the commands
ARRIVED, PATIENCE = 0.05, 40.0  # m, s
NOISE = 0.001  # rad per axis, on each bearing
DAMPINGS = (0.003, 0.01, 0.03)
_AT_REST = dataclasses.replace(SERVO, shake=0, camera_motion=0, target_motion=0, imu_rate=RATE)


def pointing_error(feed_forward: float, duration: float = 12.0) -> float:
    """RMS in degrees from the second second on, with the default motion and no shake."""
    simulator = Simulator(Scenario(shake=0, imu_rate=RATE, duration=duration))
    middles = [
        sphere.normalize(truth.directions.sum(0))
        for time, truth in _steered(simulator, {'ibvs.feed_forward': feed_forward})
        if time >= 2
    ]
    return float(np.degrees(np.sqrt(np.mean(sphere.angle(np.array(middles), sphere.E3) ** 2))))


def time_to_arrive(damping: float, size: float, duration: float) -> float:
    """Seconds until the camera stays within ARRIVED of its goal, and at most `duration`."""
    simulator = Simulator(dataclasses.replace(_AT_REST, target_size=size, duration=duration))
    return max(
        time
        for time, truth in _steered(simulator, _pose_mode(simulator, damping))
        if np.linalg.norm(simulator.pose(truth.stamp_ns).position) >= ARRIVED
    )


def command_noise(damping: float, size: float) -> float:
    """The RMS linear command at the goal, in m/s."""
    simulator, rng = Simulator(Scenario(target_size=size)), np.random.default_rng(0)
    controller, goal = _controller(_pose_mode(simulator, damping)), simulator.goal_bearings()
    speeds = []
    for _ in range(2000):
        rays = sphere.normalize(rng.normal(goal.directions, NOISE))
        command = controller.command(_estimate(goal, rays, 0 * rays), goal.stamp_ns)
        speeds.append(np.linalg.norm(command.linear))
    return float(np.sqrt(np.mean(np.square(speeds))))


def _pose_mode(simulator: Simulator, damping: float) -> dict[str, Any]:
    goal = simulator.goal_bearings()
    flat = np.column_stack([goal.ids, goal.directions]).ravel().tolist()
    return {'ibvs.mode': 'pose', 'ibvs.goal': flat, 'ibvs.damping': damping}


def _controller(values: dict[str, Any]) -> Controller:
    return Controller(Config().updated({'ibvs.enabled': True, **values}).ibvs)


def _estimate(seen: Bearings, rays: np.ndarray, velocity: np.ndarray) -> Estimate:
    zeros = np.zeros(len(rays))
    return Estimate(seen.stamp_ns, seen.ids, rays, velocity, zeros, zeros, zeros)


def _steered(simulator: Simulator, values: dict[str, Any]) -> Iterator[tuple[float, Bearings]]:
    """The time and the truth at each command. v̄ is the mean since the one before."""
    controller, before = _controller(values), None
    for _, item in simulator.events(render=False):
        if isinstance(item, Truth):
            truth, rotation = item.everything, simulator.pose(item.stamp_ns).rotation
            rays = truth.directions
            velocity = 0 * rays if before is None else -RATE * sphere.log(rays, before @ rotation)
            before = rays @ rotation.T
            command = controller.command(_estimate(truth, rays, velocity), item.stamp_ns)
            simulator.command(command.linear, command.angular)
            yield (item.stamp_ns - simulator.start_ns) * 1e-9, truth


def main() -> None:
    errors = [[f'{share:g}', f'{pointing_error(share):.2f}°'] for share in (0, 1)]
    print(markdown(['`ibvs.feed_forward`', 'RMS error of pointing'], errors), end='\n\n')
    lines = []
    for damping in DAMPINGS:
        seconds = (time_to_arrive(damping, size, PATIENCE) for size in (0.3, 0.6))
        times = (
            f'{each:.1f} s' if each < PATIENCE - 1 else f'over {each:.0f} s' for each in seconds
        )
        lines.append([f'{damping:g}', *times, f'{command_noise(damping, 0.3):.2f} m/s'])
    heads = ['Time to 5 cm, 0.3 m target', 'The same, 0.6 m target', 'Noise, 0.3 m target']
    print(markdown(['`ibvs.damping`', *heads], lines))


if __name__ == '__main__':
    main()
