"""A short simulated recording, ways to corrupt it, and the command line run on the result."""

import contextlib
import dataclasses
import functools
import io
import itertools
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import rendered
from bearing_eqf.cli import entry as cli
from bearing_eqf.formats import clouds
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.geometry import sphere
from bearing_eqf.recordings import messages
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import START_NS, GyroSample, Simulator, Truth
from recording_files import write_any

CAMERA, IMU = 'camera_optical_frame', 'imu_link'
MS, SECOND = 10**6, 10**9
SCENARIO = Scenario(
    duration=1, width=192, height=144, frame_rate=20, imu_rate=100, distance=1.2, target_motion=0.15
)
SIMULATOR = Simulator(SCENARIO)
ROTATION = f'imu.rotation_to_camera:={list(SIMULATOR.rotation_to_camera)}'


@functools.cache
def recorded(duration=1):
    """(arrival_ns, topic, message) of a rig with nothing wrong. A longer one starts the same."""
    simulator = Simulator(dataclasses.replace(SCENARIO, duration=duration))
    mounting = messages.static_transform_message(CAMERA, IMU, simulator.rotation_to_camera)
    items = [(START_NS, '/tf_static', mounting)]
    for arrival, item in rendered.events(simulator.scenario):
        stamp = item.stamp_ns
        if isinstance(item, GyroSample):
            items.append((arrival, '/imu', messages.imu_message(stamp, item.rate, IMU)))
        elif not isinstance(item, Truth):
            info = messages.camera_info_message(stamp, simulator.camera, CAMERA)
            items.append((arrival, '/camera_info', info))
            items.append((arrival, '/image', messages.image_message(stamp, item.gray, CAMERA)))
    return tuple(items)


def changed(items, topic, change, only=None):
    """`change(message)` in place of each message on a topic, or of those numbered in `only`."""
    numbers = itertools.count()
    result = [
        (arrival, name, change(message))
        if name == topic and (only is None or next(numbers) in only)
        else (arrival, name, message)
        for arrival, name, message in items
    ]
    return [item for item in result if item[2] is not None]


def with_fields(items, topic, only=None, **fields):
    return changed(items, topic, lambda message: dataclasses.replace(message, **fields), only)


def without(items, topic, only=None):
    return changed(items, topic, lambda _: None, only)


def renamed(items, old, new):
    return [(arrival, new if name == old else name, message) for arrival, name, message in items]


def merged(*parts):
    return sorted(itertools.chain(*parts), key=lambda item: item[0])


def on(items, topic):
    return [item for item in items if item[1] == topic]


def restamped(items, topic, new_stamp, only=None):
    def change(message):
        header = messages.header(new_stamp(stamp_ns(message)), message.header.frame_id)
        return dataclasses.replace(message, header=header)

    return changed(items, topic, change, only)


def with_frame(items, topic, frame_id):
    def change(message):
        return dataclasses.replace(message, header=messages.header(stamp_ns(message), frame_id))

    return changed(items, topic, change)


def with_rates(items, new_rate, only=None):
    def change(message):
        rate = np.array([getattr(message.angular_velocity, axis) for axis in 'xyz'])
        return messages.imu_message(stamp_ns(message), new_rate(rate), message.header.frame_id)

    return changed(items, '/imu', change, only)


def pixels_of(image):
    return image.data.reshape(image.height, image.width)


def with_pixels(items, new_pixels):
    def change(image):
        return messages.image_message(stamp_ns(image), new_pixels(pixels_of(image)), CAMERA)

    return changed(items, '/image', change)


def cloud(bearings):
    kind = 'sensor_msgs/msg/PointCloud2'
    return messages.TYPESTORE.deserialize_cdr(clouds.write_bearings(bearings, CAMERA), kind)


def true_detections(topic, to_message, delay=60 * MS, duration=1):
    """`to_message(bearings)` of the truth at every second frame."""
    stamps = range(START_NS, START_NS + duration * SECOND, 100 * MS)
    return [(stamp + delay, topic, to_message(SIMULATOR.truth(stamp))) for stamp in stamps]


@dataclass
class Outcome:
    code: int
    out: str
    err: str
    folder: Path | None = None

    @property
    def said(self):
        """The warnings and errors, without the line that counts dropped messages."""
        return [line for line in self.err.splitlines() if not line.startswith('Messages dropped')]

    @property
    def table(self):
        return (self.folder / 'bearings.csv').read_bytes()

    @property
    def rows(self):
        """Stamps, ids and directions."""
        cells = [line.split(',') for line in self.table.decode().splitlines()[1:]]
        keys = np.array([row[:2] for row in cells], np.int64).reshape(-1, 2)
        return *keys.T, np.array([row[2:5] for row in cells], float)

    def error(self, shift_ns=0, since=0.3, until=np.inf, truth=None):
        """The RMS angle to the truth in degrees. `shift_ns` takes a row's stamp to the truth's."""
        stamps, ids, directions = self.rows
        stamps = stamps + shift_ns
        kept = (stamps >= START_NS + since * SECOND) & (stamps < START_NS + until * SECOND)
        assert kept.sum() >= 4, f'only {kept.sum()} rows: {self.err}'
        truth = truth or (lambda corners, key: corners[key % 4])
        pairs = zip(stamps[kept].tolist(), ids[kept], strict=True)
        true = np.array([truth(_corners(stamp), key) for stamp, key in pairs])
        return np.degrees(np.sqrt(np.mean(sphere.angle(directions[kept], true) ** 2)))

    def assert_silent(self):
        assert (self.code, self.err) == (0, ''), self.err
        return self

    def assert_says(self, *words, code=0):
        """There is one message, with all these words. A closing line may point back to it."""
        said = [line for line in self.said if not line.endswith('for the reason above.')]
        assert len(said) == 1, self.err
        assert [word for word in words if word not in said[0]] == [], self.err
        assert self.code == code, self.err
        return self


@functools.cache
def _corners(stamp):
    return SIMULATOR.truth(stamp).directions


def command(*words):
    """Run `bearing-eqf` in this process. A word with := is a parameter, unless it follows -s."""
    words = [str(word) for word in words]
    arguments = []
    for before, word in zip(['', *words], words, strict=False):
        arguments += (
            ['-p', word] if ':=' in word and before not in ('-s', '-p', '--topic') else [word]
        )
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = cli.main(arguments)
        except SystemExit as stop:
            code = stop.code
    return Outcome(code, out.getvalue(), err.getvalue())


@functools.cache
def clean():
    """The table of the recording as it is."""
    return replay(recorded()).table


def replay(source, *words, kind='mcap'):
    """Replay messages or a path. The outcome keeps its files for as long as it lives."""
    scratch = tempfile.TemporaryDirectory()
    folder = Path(scratch.name, 'out')
    outcome = command('replay', _bag(source, scratch.name, kind), '--output', folder, *words)
    outcome.folder = folder
    weakref.finalize(outcome, scratch.cleanup)
    return outcome


def check(source, *words):
    with tempfile.TemporaryDirectory() as scratch:
        return command('check', _bag(source, scratch), *words)


def calibrate(source, *words):
    with tempfile.TemporaryDirectory() as scratch:
        return command('calibrate', _bag(source, scratch), *words)


def _bag(source, scratch, kind='mcap'):
    return source if isinstance(source, Path) else write_any(Path(scratch, 'bag'), source, kind)
