"""The messages that every method gets, and the instants at which each is scored."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_eqf import Bearings, Config, Flow, Frame, Pipeline
from bearing_eqf.sim.detector import SlowDetector
from bearing_eqf.sim.targets import MARKER_DICTIONARY
from benchmarks.comparison.footage import Footage
from benchmarks.recorder import Recorder

OUTLIER_ANGLE = math.radians(20)
OUTAGE_CYCLE_NS, OUTAGE_NS = 4 * 10**9, 10**9
WARM_UP = 5  # detections of a feature before it is scored
FORGOTTEN_NS = 1_500_000_000  # after this long without a detection, it warms up again
AWAY_NS = 200_000_000  # after this long out of view, it is not scored until it is detected again
SAME_INSTANT_NS = 100_000  # synchronised sensors round their stamps differently

Message = tuple[int, Bearings | Flow]  # arrival_ns first


@dataclass(frozen=True)
class Detector:
    """Makes detections from the truth at some of the exposures. Seconds and radians."""

    rate: float
    delay: float
    noise: float  # per axis, as the filters are told
    outlier_share: float = 0.0
    outages: bool = True
    adds_noise: bool = True  # false where the truth is itself a real detector's output
    boxes: bool = False  # whether it gives the size of a target that has one
    max_age: float = FORGOTTEN_NS * 1e-9  # score while the newest detection came within this time

    def detections(self, footage: Footage, seed: int) -> list[Message]:
        """The seed also chooses which exposures are taken."""
        stamps = [seen.stamp_ns for seen in footage.in_view]
        every = max(1, round(1e9 / self.rate / float(np.median(np.diff(stamps)))))
        model = SlowDetector(
            noise=self.noise * self.adds_noise,
            outlier_share=self.outlier_share,
            outlier_angle=OUTLIER_ANGLE,
            seed=seed,
            boxes=self.boxes,
        )
        working_ns = OUTAGE_CYCLE_NS - OUTAGE_NS * self.outages
        return [
            (seen.stamp_ns + round(self.delay * 1e9), model.corrupt(seen))
            for seen in footage.in_view[seed % every :: every]
            if len(seen.ids) and (seen.stamp_ns - stamps[0]) % OUTAGE_CYCLE_NS < working_ns
        ]


class Scored(NamedTuple):
    """One row for each feature at each instant, in order of time."""

    now_ns: np.ndarray  # the stamp of the newest gyro sample
    ids: np.ndarray
    directions: np.ndarray


@dataclass(frozen=True)
class Trial:
    config: Config  # the defaults, but for the rig and the detector
    gyro_ns: np.ndarray
    rates: np.ndarray
    messages: list[Message]  # in order of arrival
    truth: Scored


def make_trial(footage: Footage, detector: Detector | None, seed: int) -> Trial:
    """With no `detector`, the package's own finds the marker in every frame."""
    # With a bias estimated, the flow would no longer fit the gyro that the baselines are given.
    config = Config().updated({'imu.rotation_to_camera': [0, 0, 0, 1], 'imu.estimate': 'none'})
    messages: list[Message] = []
    if detector:
        config = config.updated({'detector.type': 'none', 'observer.bearing_noise': detector.noise})
        messages = detector.detections(footage, seed)
    else:
        config = config.updated({'detector.aruco.dictionary': MARKER_DICTIONARY})
    if footage.frames:
        messages = sorted(messages + _from_images(footage, config, messages), key=lambda m: m[0])
    max_age_ns = round(detector.max_age * 1e9) if detector else FORGOTTEN_NS
    truth = _scored(footage, messages, max_age_ns)
    return Trial(config, footage.gyro_ns, footage.rates, messages, truth)


def _from_images(footage: Footage, config: Config, detections: list[Message]) -> list[Message]:
    """What the pipeline publishes as flow and detections, each with the time it does so."""
    recorder = Recorder()
    pipeline, made = Pipeline(config, footage.camera, listener=recorder), recorder.messages
    inputs: list[tuple[int, np.ndarray | Frame | Bearings | Flow]] = [
        *zip(footage.gyro_ns.tolist(), footage.rates, strict=True),
        *((frame.stamp_ns + footage.image_delay_ns, frame) for frame in footage.frames),
        *detections,
    ]
    messages: list[Message] = []
    for arrival_ns, item in sorted(inputs, key=lambda pair: pair[0]):
        if isinstance(item, np.ndarray):
            pipeline.add_gyro(arrival_ns, item)
        elif isinstance(item, Frame):
            pipeline.add_image(item)
        elif isinstance(item, Bearings):
            pipeline.add_detections(item)
        messages += [(arrival_ns, message) for message in made if len(message.ids)]
        made.clear()
    return messages


def _scored(footage: Footage, messages: list[Message], max_age_ns: int) -> Scored:
    waiting = [(ns, seen) for ns, seen in reversed(messages) if isinstance(seen, Bearings)]
    count: dict[int, int] = defaultdict(int)
    newest_ns: dict[int, int] = defaultdict(int)  # when its newest detection arrived
    seen_ns: dict[int, int] = defaultdict(int)  # when it was last in view
    entered_ns: dict[int, int] = {}
    rows = []
    for truth in footage.truth:
        index = np.searchsorted(footage.gyro_ns, truth.stamp_ns + SAME_INSTANT_NS, 'right') - 1
        now_ns = int(footage.gyro_ns[index]) if index >= 0 else 0
        while waiting and waiting[-1][0] <= now_ns:
            arrival_ns, seen = waiting.pop()
            for feature in seen.ids.tolist():
                remembered = arrival_ns - newest_ns[feature] < FORGOTTEN_NS
                count[feature], newest_ns[feature] = count[feature] * remembered + 1, arrival_ns
        for feature, direction in zip(truth.ids.tolist(), truth.directions, strict=True):
            if truth.stamp_ns - seen_ns[feature] > AWAY_NS or feature not in entered_ns:
                entered_ns[feature] = truth.stamp_ns
            seen_ns[feature] = truth.stamp_ns
            since_ns = max(now_ns - max_age_ns, entered_ns[feature])
            if count[feature] >= WARM_UP and newest_ns[feature] > since_ns:
                rows.append((now_ns, feature, direction))
    return Scored(
        np.array([row[0] for row in rows], np.int64),
        np.array([row[1] for row in rows], np.int64),
        np.reshape([row[2] for row in rows], (-1, 3)),
    )
