"""Exact bearings seen from a shaking camera, and the messages that an Observer would get."""

from dataclasses import dataclass, replace

import numpy as np

from bearing_eqf import Bearings, Config, Flow, Observer
from bearing_eqf.geometry import so3, sphere

START_NS = 1_700_000_000 * 10**9
STEP_NS = 10_000_000
FRAME_STEPS = 4
NOISE = 0.004
FLOW_NOISE = 0.01


def ns(time):
    return START_NS + round(time * 1e9)


@dataclass
class Log:
    """A run's outputs as arrays (steps, features), with NaN where a feature is not published."""

    times: np.ndarray
    error: np.ndarray
    sigma: np.ndarray
    age: np.ndarray
    status: np.ndarray
    observer: Observer

    def between(self, start, end=np.inf):
        rows = (self.times >= start) & (self.times < end)
        columns = self.times, self.error, self.sigma, self.age, self.status
        return Log(*(column[rows] for column in columns), self.observer)

    @property
    def rms(self):
        """NaN, which fails every comparison, if any feature was lost."""
        return np.sqrt(np.mean(self.error**2))

    @property
    def outside(self):
        """The share of published bearings whose 95 % region misses the truth."""
        shown = np.isfinite(self.error)
        return np.mean((self.error / self.sigma)[shown] ** 2 > 5.991)


class Scene:
    """Features that wander at about `speed` rad/s. Messages are (arrival_ns, content) pairs."""

    def __init__(self, duration=4.0, count=8, speed=0.2, shake=1.0, seed=0):
        self.rng = np.random.default_rng(seed)
        self.ids = np.arange(count)
        self.times = np.arange(round(duration * 1e9 / STEP_NS)) * STEP_NS * 1e-9
        self._shake = shake
        phase = self.rng.uniform(0, 2 * np.pi, (count, 3))
        pace = self.rng.uniform(1, 2, (count, 3))
        home = sphere.E3 + self.rng.uniform(-0.3, 0.3, (count, 3)) * (1, 1, 0)
        swing = speed / pace * np.sin(pace * self.times[:, None, None] + phase)
        self.world = sphere.normalize(home + swing)  # (steps, count, 3); tests may edit it

    def attitude(self, times):
        pace = np.array([7.0, 9.0, 11.0])
        return so3.exp(0.8 * self._shake / pace * np.sin(pace * times[:, None] + (0, 1, 2)))

    def seen(self, world=None):
        return (self.world if world is None else world) @ self.attitude(self.times)

    def gyro(self, bias=0.0):
        before, after = self.attitude(self.times - 1e-4), self.attitude(self.times + 1e-4)
        rates = so3.log(so3.transpose(before) @ after) / 2e-4 + bias
        return [(ns(t), (ns(t), rate)) for t, rate in zip(self.times, rates, strict=True)]

    def detections(self, every=5, delay=0.12, noise=NOISE, outliers=0.0):
        """One for `every` frames. Outliers scatter by 0.2 rad."""
        steps = slice(None, None, every * FRAME_STEPS)
        truth = self.seen()[steps]
        spread = np.where(self.rng.random((*truth.shape[:2], 1)) < outliers, 0.2, noise)
        y = sphere.exp(truth, sphere.project(truth, spread * self.rng.normal(size=truth.shape)))
        return [
            (ns(t + delay), Bearings(ns(t), self.ids, directions, np.full(len(self.ids), noise)))
            for t, directions in zip(self.times[steps], y, strict=True)
        ]

    def flow(self, delay=0.025, world=None):
        """Of patches that follow `world`. The camera's turn is left in, and `rate` says so."""
        patches, times = self.seen(world)[::FRAME_STEPS], self.times[::FRAME_STEPS]
        interval_ns = FRAME_STEPS * STEP_NS
        velocity = sphere.log(patches[1:], patches[:-1]) / (-interval_ns * 1e-9)
        velocity += self.rng.normal(0, FLOW_NOISE, velocity.shape)
        sigma = np.full(len(self.ids), FLOW_NOISE)
        return [
            (ns(t + delay), Flow(ns(t), interval_ns, self.ids, ends, v, sigma, np.zeros(3)))
            for t, ends, v in zip(times[1:], patches[1:], velocity, strict=True)
        ]

    def run(self, messages, parameters=None):
        """Feed the messages in order of arrival, and read the output whenever time advances."""
        observer = Observer(Config().updated(parameters or {}))
        truth, times, rows, now_ns = self.seen(), [], [], None
        for _, message in sorted(messages, key=lambda pair: pair[0]):
            give(observer, message)
            if observer.clock.now_ns != now_ns:
                now_ns = observer.clock.now_ns
                step, estimate = (now_ns - START_NS) // STEP_NS, observer.estimate()
                error = sphere.angle(estimate.directions, truth[step, estimate.ids])
                row = np.full((4, len(self.ids)), np.nan)
                row[:, estimate.ids] = error, estimate.sigma, estimate.age, estimate.status
                times.append(self.times[step])
                rows.append(row)
        return Log(np.array(times), *np.swapaxes(rows, 0, 1), observer)


def give(observer, message):
    if isinstance(message, Bearings):
        observer.add_detections(message)
    elif isinstance(message, Flow):
        observer.add_flow(message)
    else:
        observer.add_gyro(*message)


def without(messages, start, end=np.inf):
    """Leave out the messages stamped in that interval."""

    def time(message):
        return ((message[0] if isinstance(message, tuple) else message.stamp_ns) - START_NS) * 1e-9

    return [pair for pair in messages if not start <= time(pair[1]) + 1e-6 < end]


def undeclared(detections, size=None):
    """The same detections without their sigma, and as square boxes if a size is given."""
    return [
        (at, replace(seen, sigma=None, size=size and np.full((len(seen.ids), 2), size)))
        for at, seen in detections
    ]
