"""A quadrotor lands on a moving pad from 4 m, by the topic target/position."""

import argparse
import math
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np
from geometry_msgs.msg import PointStamped

from bearing_eqf import Bearings
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.target.pad import Pad
from benchmarks.tables import markdown
from examples.quadrotor import MARKERS, Quadrotor
from examples.wiring import Wiring, nodes
from examples.world import DETECTION_DELAY_NS, TICK_NS, as_estimate

GAIN, SINK = 1.5, 0.8  # 1/s and m/s
SMOOTHING = 0.5  # s, of the pad's velocity
PATIENCE = 20.0  # s
Locator = Callable[[Quadrotor], np.ndarray | None]  # from the camera to the pad, in world axes


def land(world: Quadrotor, locate: Locator, picture: Path | None = None) -> float:
    """The distance from the pad's origin at touchdown, or infinity if there is none in time."""
    pad_velocity, height, smooth_place = np.zeros(2), math.inf, None
    while not world.has_landed and world.time < PATIENCE:
        offset = locate(world)
        if offset is None:  # go on with the pad, and finish a landing that was nearly done
            command = np.append(pad_velocity, -SINK * (height < 0.5))
        else:
            height = -offset[2]
            lateral = np.clip(offset[:2], -0.6, 0.6)
            place = (world.data.qpos[:3] + offset)[:2]
            smooth_place = place if smooth_place is None else smooth_place
            pad_velocity = (place - smooth_place) / SMOOTHING
            is_above = math.hypot(*lateral) < 0.1 + 0.2 * height
            command = np.append(GAIN * lateral + pad_velocity, -SINK * is_above)
        if picture and height < 1.1:
            cv2.imwrite(str(picture), np.hstack([world.render('outside'), world.render('eye')]))
            picture = None
        if smooth_place is not None:
            smooth_place = smooth_place + pad_velocity * TICK_NS * 1e-9
        world.fly(command)
    world.close()
    return world.miss if world.has_landed else math.inf


def by_nodes(wiring: Wiring) -> Locator:
    def locate(world: Quadrotor) -> np.ndarray | None:
        wiring.publish(world)
        message = wiring.newest.get('target/position')
        if not message or world.now_ns - stamp_ns(message) > 100_000_000:
            return None
        return world.camera_axes @ (message.point.x, message.point.y, message.point.z)

    return locate


class Held:
    """PnP on the newest detection. `knows_delay` fixes it by the pose at its exposure."""

    def __init__(self, knows_delay: bool) -> None:
        self._knows_delay = knows_delay
        self._poses: deque[tuple[np.ndarray, np.ndarray]] = deque(
            maxlen=1 + DETECTION_DELAY_NS // TICK_NS
        )
        self._newest: tuple[np.ndarray, np.ndarray] | None = None  # the offset, and from where
        self._seen_ns = 0

    def __call__(self, world: Quadrotor) -> np.ndarray | None:
        detections = [item for item in world.sense(with_images=False) if isinstance(item, Bearings)]
        here = world.data.qpos[:3].copy()
        self._poses.append((world.camera_axes, here))
        for seen in detections:
            if pad := Pad.of_markers(MARKERS).locate(as_estimate(seen), np.eye(3)):
                axes, place = self._poses[0 if self._knows_delay else -1]
                self._newest, self._seen_ns = (axes @ pad.position, place), world.now_ns
        if not self._newest or world.now_ns - self._seen_ns > 10**9:
            return None
        offset, place = self._newest
        return offset + (place - here) * self._knows_delay


def _truth(world: Quadrotor) -> np.ndarray:
    return world.data.mocap_pos[0] - world.data.qpos[:3]


def main(argv: Sequence[str] | None = None) -> dict[str, list[float]]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seeds', type=int, default=1, help='how many flights; default: 1')
    parser.add_argument('--picture', type=Path, metavar='JPG', help='save a view of the first')
    arguments = parser.parse_args(argv)
    seeds = range(max(arguments.seeds, 1))
    misses: dict[str, list[float]] = {'`target/position`': []}
    with nodes({'target.markers': MARKERS}) as wiring:
        wiring.listen(PointStamped, 'target/position')
        for seed in seeds:
            wiring.begin(world := Quadrotor(seed))
            miss = land(world, by_nodes(wiring), None if seed else arguments.picture)
            misses['`target/position`'].append(miss)
            print(f'Flight {seed}: {100 * miss:.1f} cm off after {world.time:.1f} s', flush=True)
    for name, knows_delay in (('Held', False), ('Held, with the pose at its exposure', True)):
        misses[name] = [land(Quadrotor(seed), Held(knows_delay)) for seed in seeds]
    misses['The truth'] = [land(Quadrotor(seed), _truth) for seed in seeds]
    lines = []
    for name, values in misses.items():
        landed = [100 * miss for miss in values if miss < math.inf]
        figures = (f'{figure(landed):.1f}' if landed else '–' for figure in (np.median, np.max))
        lines.append([name, f'{len(landed)} of {len(values)}', *figures])
    print(markdown(['The controller sees', 'Landed', 'Median miss, cm', 'Worst, cm'], lines))
    return misses


if __name__ == '__main__':
    main()
