"""`bearing-eqf check`: what a recording holds, and what would go wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager

from bearing_eqf.config import Config
from bearing_eqf.health import Health, InputError, counted, root_causes
from bearing_eqf.pipeline.intake import Intake
from bearing_eqf.recordings import Recording
from bearing_eqf.replay import preparation
from bearing_eqf.replay.playback import Playback
from bearing_eqf.replay.streams import Stream


def check(recording: Recording, config: Config, health: Health) -> tuple[str, bool]:
    """Run the pipeline and write nothing. Returns the findings, and whether any is an error.

    Where `replay` would stop, this notes why and goes on with what is left.
    """
    roles = _usable_roles(recording, config, health)
    with _record_errors(health):
        preparation.require_features(recording, config)
    intake = _make_intake(recording, config, roles, health)
    with _record_errors(health):
        roles = preparation.with_camera(recording, intake, roles)
    with _record_errors(health):
        preparation.require_mounting(recording, intake, roles)
    # The problems so far concern the whole recording, and the playback would only repeat them.
    earlier = dict(health.problems)
    intake.shows_images = True
    playback = Playback(recording, intake, roles)
    rates: set[tuple[float, ...]] = set()
    for entry in playback.entries():
        playback.take(entry)
        if entry.role == 'imu' and len(rates) < 2:
            rate = entry.message.angular_velocity
            rates.add((rate.x, rate.y, rate.z))
    if len(rates) == 1 and health.counts['imu'] >= 50:
        health.report(
            'imu.constant',
            f'Every gyro sample reads {rates.pop()}, as no real one does. Use the topic with the '
            'raw gyro, often imu/data_raw.',
        )
    playback.conclude()
    health.problems.update({kind: p for kind, p in earlier.items() if p.error})
    if 'calibration' in health.problems:  # the lens is only assumed because that file is broken
        health.problems.pop('camera.guessed', None)
    if 'imu' not in roles and config.imu.enabled and recording.candidates('imu'):
        health.problems.pop('imu.absent', None)
    if not (playback.outputs or playback.has_failed):
        health.report('features', f'No bearings come out. {playback.why_empty()}')
    problems = root_causes(health.problems.values())

    lines = [
        'Topics',
        *_describe_topics(playback),
        'Calibration',
        *_describe_rig(intake),
        'Output',
        f'  {counted(playback.outputs, "message")} with bearings',
        *(f'  {n} {name}' for name, n in sorted(health.counts.items()) if ' ' in name and n),
        'Problems' if problems else 'No problems found.',
        *(
            f'  {problem}' + f' ({problem.count} times)' * (problem.count > 1)
            for problem in problems
        ),
    ]
    return '\n'.join(lines), playback.has_failed or any(problem.error for problem in problems)


@contextmanager
def _record_errors(health: Health, subject: str = '') -> Iterator[None]:
    try:
        yield
    except InputError as error:
        health.report(error.kind + subject, str(error), error=True)


def _usable_roles(recording: Recording, config: Config, health: Health) -> list[str]:
    roles = []
    for role in preparation.wanted_roles(config):
        # Once the camera is chosen, its camera_info is found beside it.
        is_ambiguous = role == 'camera_info' and 'recording.ambiguous.image' in health.problems
        if role != 'truth' and not is_ambiguous:
            with _record_errors(health, f'.{role}'):
                recording.select([role])
                roles.append(role)
    return roles


def _make_intake(recording: Recording, config: Config, roles: list[str], health: Health) -> Intake:
    try:
        return preparation.make_intake(recording, config, roles, health)
    except InputError as error:
        if error.kind == 'parameter':
            raise
        health.report('calibration', str(error), error=True)
    recording.calibration_file = None
    without_file = config.updated({'camera.calibration_file': ''})
    return preparation.make_intake(recording, without_file, roles, health)


def _describe_topics(playback: Playback) -> Iterator[str]:
    for topic in playback.recording.topics:
        yield f'  {topic.name}  {topic.type}  {counted(topic.count, "message")}'
        for role, stream in playback.streams.items():
            if stream.name == topic.name:
                timing = _describe_timing(stream, playback.recording.has_arrival_times)
                yield f'      used as {role}: {", ".join(timing)}'.rstrip(': ')


def _describe_timing(stream: Stream, has_arrival_times: bool) -> Iterator[str]:
    if stream.period_ns:
        yield f'{1e9 / stream.period_ns:.1f} Hz'
        yield f'longest step {max(stream.longest_ns, stream.period_ns) * 1e-6:.0f} ms'
    if has_arrival_times and stream.delay_ns:
        yield f'median delay {stream.delay_ns * 1e-6:.1f} ms'


def _describe_rig(intake: Intake) -> Iterator[str]:
    camera = intake.pipeline.camera
    try:
        camera = camera or intake.pipeline.cameras.camera()
    except InputError:
        yield '  camera: not known'
    else:
        yield (
            f'  camera: {camera.width}x{camera.height}, {camera.model}, fx {camera.fx:.1f}, '
            f'fy {camera.fy:.1f}, cx {camera.cx:.1f}, cy {camera.cy:.1f}, '
            f'distortion {[round(value, 5) for value in camera.distortion]}'
        )
    if intake.pipeline.config.imu.enabled:
        yield from (f'  {name}: {fact}' for name, fact in intake.pipeline.facts().items())
