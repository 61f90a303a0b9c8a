"""Precision landings of ArduCopter's simulator, with our nodes and with a plain script.

Ours fly in real time with default parameters, and take their gyro from the autopilot's link.
"""

import argparse
import contextlib
import itertools
import math
import socket
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from bearing_eqf.autopilot.landing_target import landing_target
from bearing_eqf.health import Health
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher
from bearing_eqf.recordings import messages
from bearing_eqf.target.printout import USUAL_PAD
from benchmarks.live.graph import private_graph
from benchmarks.sitl.vehicle import LAND, TICK, Endpoint, State, Vehicle
from benchmarks.sitl.view import CAMERA, View
from benchmarks.tables import markdown

HEIGHT, LEGS, FRAME_TICKS = 6.0, 0.15, 4  # m, m, and ticks between two frames
SCORED = 3.0, 15.0  # s of the descent


class Scene(NamedTuple):
    latency: float = 0.08  # s
    detector_rate: float = 25.0
    wind: float = 3.0  # m/s
    pad_speed: float = 0.0
    has_glare: bool = False  # for 3 s in every 5


SCENES = {
    'Gusts': Scene(),
    'A slow, late camera': Scene(latency=0.2, detector_rate=5),
    'A moving pad': Scene(wind=0, pad_speed=1),
    'Glare hides the code': Scene(pad_speed=0.5, has_glare=True),
}
SENDERS = 'flawless', 'script', 'ours'


class Nodes:
    """The nodes in one process, and the camera's driver."""

    def __init__(self, scene: Scene, resources: contextlib.ExitStack) -> None:
        graph = resources.enter_context(private_graph())
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(('127.0.0.1', 0))
            self.port = probe.getsockname()[1]
        values = {
            'target.markers': list(USUAL_PAD),
            'detector.max_rate': scene.detector_rate,
            'mavlink.url': f'udpin:127.0.0.1:{self.port}',
            'mavlink.gyro': True,
        }
        graph.run(
            'run', 'feature_node', 'flow_node', 'observer_node', 'mavlink_node', values=values
        )
        self._info, self._images = (
            SafePublisher(graph.node, kind, topic, 5, Health(print))
            for kind, topic in ((CameraInfo, 'camera_info'), (Image, 'image'))
        )
        graph.until(self._images.subscribers)

    def show(self, image: np.ndarray, stamp_ns: int) -> None:
        self._info.publish(
            messages.serialize(messages.camera_info_message(stamp_ns, CAMERA, 'eye'))
        )
        self._images.publish(messages.serialize(messages.image_message(stamp_ns, image, 'eye')))


class Flight:
    """A climb beside the pad, a hover, and a landing."""

    def __init__(
        self, binary: Path, scene: Scene, sender: str, seed: int, resources: contextlib.ExitStack
    ) -> None:
        self._scene, self._sender, self._view = scene, sender, View()
        self._rng = np.random.default_rng(seed)
        bearing, self._wind_from = self._rng.uniform(0, 2 * math.pi), self._rng.uniform(0, 360)
        self._to_pad = np.array([math.cos(bearing), math.sin(bearing), 0])
        self._link = Endpoint(resources, 1)
        self._nodes = Nodes(scene, resources) if sender == 'ours' else None
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
        settings = {'PLND_ENABLED': 1.0, 'PLND_TYPE': 1, 'PLND_OPTIONS': int(scene.pad_speed > 0)}
        port = (self._nodes or self._link).port
        self._vehicle = Vehicle(binary, folder, settings, port, resources)
        self._landing_from = math.inf

    def fly(self) -> tuple[float, float]:
        """Return the RMS distance from the pad in the descent, and that at touchdown, in cm."""
        vehicle, distances = self._vehicle, []
        while not vehicle.is_ready:
            ground = vehicle.tick().position + np.array([0, 0, LEGS])
        history: deque[State] = deque(maxlen=round(self._scene.latency / TICK) + 1)
        start_ns = time.time_ns()
        for tick in range(round(90 / TICK)):
            now_ns = start_ns + round(tick * TICK * 1e9)
            if self._nodes:
                time.sleep(max(now_ns - time.time_ns(), 0) * 1e-9)
            state = vehicle.tick()
            history.append(state := state._replace(position=state.position - ground))
            height, descent = -state.position[2] - LEGS, state.seconds - self._landing_from
            distance = 100 * math.hypot(*(self._pad(state) - state.position)[:2])
            if SCORED[0] < descent < SCORED[1]:
                distances.append(distance)
            if descent > 0 and height < 0.01:
                return float(np.sqrt(np.mean(np.square(distances)))), distance
            if tick % round(1 / TICK) == 0:
                self._steer(state.seconds, height, tick * TICK)
            if tick % FRAME_TICKS == 0:
                self._sense(history, now_ns, tick // FRAME_TICKS)
        return math.inf, math.inf

    def _pad(self, state: State) -> np.ndarray:
        """It starts 1.75 m away and, if it moves, gathers speed and passes under the vehicle."""
        seconds = max(state.seconds - self._landing_from, 0)
        return self._to_pad * (1.75 - self._scene.pad_speed * (seconds + math.expm1(-seconds)))

    def _steer(self, seconds: float, height: float, since_start: float) -> None:
        is_flying = height > 0.5 or self._landing_from < math.inf
        wind = self._scene.wind * max(self._rng.normal(1, 0.25), 0) * is_flying
        self._vehicle.set_wind(wind, self._wind_from + self._rng.normal(0, 15))
        if self._landing_from < math.inf:
            return
        if since_start > 14 and height > HEIGHT - 0.5:
            self._landing_from = seconds
            self._vehicle.set_mode(LAND)
        elif since_start > 2 and height < 0.2:
            self._vehicle.take_off(HEIGHT)

    def _sense(self, history: deque[State], now_ns: int, frame: int) -> None:
        self._link.receive()
        then, scene = history[-1 if self._sender == 'flawless' else 0], self._scene
        if self._sender == 'flawless':
            self._send(then.attitude.T @ (self._pad(then) - then.position))
            return
        has_glare = scene.has_glare and max(then.seconds - self._landing_from, 0) % 5 > 2
        image = self._view.render(then.position, then.attitude, self._pad(then), has_glare)
        if self._nodes:
            self._nodes.show(image, now_ns - round((len(history) - 1) * TICK * 1e9))
        elif frame % round(1 / (FRAME_TICKS * TICK * scene.detector_rate)) == 0:
            self._send(self._view.solve(image))

    def _send(self, origin: np.ndarray | None) -> None:
        if origin is not None:
            distance = float(np.linalg.norm(origin))
            fields = landing_target(0, origin / distance, distance, 'ardupilot')
            self._link.codec.landing_target_send(**fields)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('arducopter', type=Path, help='the binary of a SITL build of ArduCopter 4')
    parser.add_argument('--seeds', type=int, default=2)
    parser.add_argument('--only', default='', metavar='TEXT', help='fly the scenes with this text')
    arguments = parser.parse_args()
    if not arguments.arducopter.is_file():
        parser.error(f'{arguments.arducopter} does not exist. Name build/sitl/bin/arducopter.')
    results: dict[tuple[str, str], list[tuple[float, float]]] = {}
    names = [name for name in SCENES if arguments.only.lower() in name.lower()]
    for name, sender, seed in itertools.product(names, SENDERS, range(arguments.seeds)):
        with contextlib.ExitStack() as resources:
            flight = Flight(arguments.arducopter, SCENES[name], sender, seed, resources)
            results.setdefault((name, sender), []).append(flight.fly())
    rows = [
        [name, *('{:.0f} ({:.0f})'.format(*np.mean(results[name, each], 0)) for each in SENDERS)]
        for name in names
    ]
    print(markdown(['Scene', 'A flawless sensor', 'The plain script', 'bearing_eqf'], rows))


if __name__ == '__main__':
    main()
