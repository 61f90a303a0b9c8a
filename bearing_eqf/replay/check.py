"""`bearing-eqf check`: what a recording holds, and what would go wrong with it."""

import functools
import statistics
from collections import deque
from collections.abc import Callable

from tqdm import tqdm

from bearing_eqf.config import Config
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.geometry import so3
from bearing_eqf.health import Health, InputError
from bearing_eqf.intake import Intake
from bearing_eqf.replay import preparation
from bearing_eqf.replay.recordings import Entry, Recording

_SAMPLES = 5000  # the newest, from which medians are taken
_GAP_PERIODS = 4


class _Stream:
    """The timing of one topic."""

    def __init__(self) -> None:
        self.steps: deque[int] = deque(maxlen=_SAMPLES)
        self.delays: deque[int] = deque(maxlen=_SAMPLES)
        self.longest_ns = self._newest_ns = 0

    def add(self, entry: Entry) -> None:
        sent_ns = stamp_ns(entry.message)
        if sent_ns > 0:
            self.delays.append(entry.arrival_ns - sent_ns)
            if 0 < self._newest_ns < sent_ns:
                self.steps.append(sent_ns - self._newest_ns)
                self.longest_ns = max(self.longest_ns, self.steps[-1])
            self._newest_ns = sent_ns

    def describe(self) -> str:
        parts = []
        if self.steps:
            parts.append(f'{1e9 / statistics.median(self.steps):.1f} Hz')
            parts.append(f'longest step {self.longest_ns * 1e-6:.0f} ms')
        if any(self.delays):
            parts.append(f'median delay {statistics.median(self.delays) * 1e-6:.1f} ms')
        return ', '.join(parts)

    def has_gap(self) -> bool:
        return bool(self.steps) and self.longest_ns > _GAP_PERIODS * statistics.median(self.steps)


def check(recording: Recording, config: Config, health: Health) -> tuple[str, bool]:
    """Run the pipeline and write nothing. Returns the findings, and whether any is an error."""
    roles = [
        role
        for role in preparation.wanted_roles(config, shows_images=True)
        if role != 'truth' and _passes(health, functools.partial(recording.select, [role]))
    ]
    topics = recording.select(roles)
    _passes(health, lambda: preparation.require_features(recording, config))
    intake = preparation.make_intake(recording, config, roles, health)
    intake.shows_images = True
    _passes(health, lambda: preparation.require_mounting(recording, intake, roles))
    streams = {role: _Stream() for role in topics}
    outputs = 0
    for entry in tqdm(
        recording.entries(roles),
        total=recording.count(roles),
        unit='msg',
        disable=None,
        leave=False,
    ):
        streams[entry.role].add(entry)
        intake.take(entry.role, entry.message)
        estimate = intake.pipeline.poll()
        outputs += bool(estimate and len(estimate.ids))
    _report_gaps(streams, topics, health)
    if not outputs and not any(problem.error for problem in health.problems.values()):
        health.report('features', f'No bearings come out. {intake.why_nothing_is_found()}')

    used = {
        name: f'{role}: {streams[role].describe()}'.rstrip(': ') for role, name in topics.items()
    }
    lines = ['Topics']
    for topic in recording.topics:
        lines.append(f'  {topic.name}  {topic.type}  {topic.count} messages')
        if topic.name in used:
            lines.append(f'      used as {used[topic.name]}')
    lines += [
        'Calibration',
        *_describe_rig(intake),
        'Output',
        f'  {outputs} messages with bearings',
    ]
    lines += [
        f'  {count} {name}'
        for name, count in sorted(health.counts.items())
        if ' ' in name and count
    ]
    problems = sorted(health.problems.values(), key=lambda problem: not problem.error)
    lines.append('Problems' if problems else 'No problems found.')
    for problem in problems:
        times = f' ({problem.count} times)' * (problem.count > 1)
        lines.append(f'  {"error" if problem.error else "warning"}: {problem.message}{times}')
    return '\n'.join(lines), any(problem.error for problem in problems)


def _passes(health: Health, step: Callable[[], object]) -> bool:
    try:
        step()
    except InputError as error:
        # Several roles can be ambiguous at once, and each deserves its line.
        health.report(
            str(error) if error.kind == 'recording.ambiguous' else error.kind,
            str(error),
            error=True,
        )
        return False
    return True


def _report_gaps(streams: dict[str, _Stream], topics: dict[str, str], health: Health) -> None:
    if 'image' in streams and streams['image'].has_gap():
        health.report(
            'image.gap',
            f'{topics["image"]} has a gap of {streams["image"].longest_ns * 1e-9:.2f} s, through '
            "which bearings coast. Check the camera's driver and the recorder's load.",
        )


def _describe_rig(intake: Intake) -> list[str]:
    pipeline = intake.pipeline
    camera, mounting = pipeline.camera, pipeline.mounting
    lines = ['  camera: none in use']
    if camera:
        lines = [
            f'  camera: {camera.width}x{camera.height}, {camera.model}, fx {camera.fx:.1f}, '
            f'fy {camera.fy:.1f}, cx {camera.cx:.1f}, cy {camera.cy:.1f}, '
            f'distortion {[round(value, 5) for value in camera.distortion]}'
        ]
    if mounting.rotation is not None:
        quaternion = so3.to_quaternion_xyzw(mounting.rotation).round(5).tolist()
        lines.append(f'  imu.rotation_to_camera: {quaternion}, from {mounting.source}')
        lines.append(f'  imu.time_offset: {mounting.offset_ns * 1e-9:g} s')
    return lines
