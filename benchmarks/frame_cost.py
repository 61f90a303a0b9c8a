"""What a frame period and a gyro step cost. The two sides of each ratio take turns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

from bearing_eqf import Bearings
from bearing_eqf.geometry import sphere
from bearing_eqf.sim.renderer import LANDSCAPE_DISTANCE
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator
from bearing_eqf.sim.targets import MARKER_DICTIONARY
from benchmarks.workload import Period, Product, cpu_seconds, periods

FRAME_RATE = 20.0  # ten gyro samples to a frame
WARM_UP = 3  # periods that are not counted, in which tables are built and the tracks are initiated
LEAST_SHARE = 0.9  # of the work that must really have been done for a figure to count

Search = Callable[[np.ndarray], Any]


class FrameCost(NamedTuple):
    """CPU seconds in each period."""

    product: np.ndarray
    opencv: np.ndarray
    apriltag: np.ndarray  # of every fourth period; empty without pupil-apriltags
    stages: dict[str, np.ndarray]


def one_marker(width: int, height: int, duration: float) -> FrameCost:
    """The default scene and parameters, beside two detectors that search each whole frame."""
    scenario = Scenario(width=width, height=height, frame_rate=FRAME_RATE, duration=duration)
    simulator = Simulator(scenario)
    product, opencv, apriltag = Product(simulator), opencv_search(), _apriltag()
    ours, theirs, tags, stages = [], [], [], []
    for index, period in enumerate(periods(simulator)):
        theirs.append(cpu_seconds(opencv, period.frame.gray))
        ours.append(cpu_seconds(product.take, period))
        stages.append(dict(product.pipeline.stopwatch.seconds))
        if apriltag and index >= WARM_UP and index % 4 == 0:
            tags.append(cpu_seconds(apriltag, period.frame.gray))
    for count in ('detections accepted', 'flow measured'):
        _require(count, product.pipeline.health.counts[count], 4 * (len(ours) - 1))
    stages = stages[WARM_UP:]
    names = sorted({name for seconds in stages for name in seconds})
    columns = {name: np.array([seconds.get(name, 0.0) for seconds in stages]) for name in names}
    return FrameCost(np.array(ours[WARM_UP:]), np.array(theirs[WARM_UP:]), np.array(tags), columns)


def many_features(counts: tuple[int, int], duration: float) -> list[float]:
    """Mean seconds of a period for each number of features, at 1280×720.

    They are corners of the landscape. Their true bearings come as detections with every fourth
    frame, so flow also has to check their appearance.
    """
    scenario = Scenario(
        width=1280, height=720, frame_rate=FRAME_RATE, duration=duration, hidden=(0, duration)
    )
    simulator = Simulator(scenario)
    products = [Product(simulator, {'detector.type': 'none'}) for _ in counts]
    points = _landmarks(simulator, next(periods(simulator)), max(counts))
    seconds = []
    for index, period in enumerate(periods(simulator)):
        stamp_ns = period.frame.stamp_ns
        directions = sphere.normalize(simulator.pose(stamp_ns).to_body(points))
        given = [None if index % 4 else _first(n, stamp_ns, directions) for n in counts]
        pairs = zip(products, given, strict=True)
        seconds.append([cpu_seconds(product.take, period, seen) for product, seen in pairs])
    for product, count in zip(products, counts, strict=True):
        done = product.pipeline.health.counts['flow measured']
        _require('flow measured', done, count * (len(seconds) - 1))
    return np.mean(seconds[WARM_UP:], axis=0).tolist()


def gyro_step(counts: tuple[int, int], duration: float) -> list[float]:
    """Mean seconds of a gyro step with its output, for each number of features.

    The detections that keep them alive are fused between the timed runs of ten steps.
    """
    simulator = Simulator(Scenario(width=32, height=32, frame_rate=FRAME_RATE, duration=duration))
    products = [
        Product(simulator, {'detector.type': 'none', 'flow.enabled': False}) for _ in counts
    ]
    points = np.random.default_rng(0).uniform((-1, -1, 3), (1, 1, 5), (max(counts), 3))
    seconds, steps = np.zeros(len(counts)), 0
    for index, (samples, frame) in enumerate(periods(simulator)):
        directions = sphere.normalize(simulator.pose(frame.stamp_ns).to_body(points))
        if index < WARM_UP:
            for product in products:
                product.step(samples)
        else:
            for side in (index % 2, 1 - index % 2):
                seconds[side] += cpu_seconds(products[side].step, samples)
                _require('features published', products[side].features, counts[side])
            steps += len(samples)
        for product, count in zip(products, counts, strict=True):
            product.pipeline.add_detections(_first(count, frame.stamp_ns, directions))
            product.pipeline.observer.prepare()
    return (seconds / steps).tolist()


def _first(count: int, stamp_ns: int, directions: np.ndarray) -> Bearings:
    return Bearings(stamp_ns, np.arange(count), directions[:count])


def _landmarks(simulator: Simulator, first: Period, count: int) -> np.ndarray:
    """Points of the world that stay in view, in random order."""
    gray = first.frame.gray
    middle = np.zeros_like(gray)
    middle[len(gray) // 4 : -len(gray) // 4, gray.shape[1] // 5 : -gray.shape[1] // 5] = 1
    corners = cv2.goodFeaturesToTrack(gray, count, 0.001, 6, mask=middle, blockSize=9)
    pose = simulator.pose(first.frame.stamp_ns)
    points = pose.to_world(LANDSCAPE_DISTANCE * simulator.camera.unproject(corners))
    return np.random.default_rng(0).permutation(points)


def _require(what: str, done: int, expected: int) -> None:
    if done < LEAST_SHARE * expected:
        raise SystemExit(f'Only {done} of {expected} {what}, so the cost would mean nothing.')


def opencv_search(name: str = MARKER_DICTIONARY) -> Search:
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
    if hasattr(cv2.aruco, 'ArucoDetector'):
        return cv2.aruco.ArucoDetector(dictionary).detectMarkers
    return lambda gray: cv2.aruco.detectMarkers(gray, dictionary)


def _apriltag() -> Search | None:
    try:
        from pupil_apriltags import Detector
    except ImportError:
        return None

    class Undying(Detector):
        def __del__(self) -> None:
            """The library frees its tag family before the detector that still writes to it."""

    return Undying().detect
