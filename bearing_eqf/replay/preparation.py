"""A pipeline set up for one recording, and what is checked before its first message."""

import contextlib
import itertools
from collections.abc import Iterable
from typing import Any

from bearing_eqf.config import Config
from bearing_eqf.formats.topic_types import DETECTIONS
from bearing_eqf.health import Health, InputError
from bearing_eqf.pipeline.intake import CAMERA_ROLES, Intake, feature_role
from bearing_eqf.pipeline.listener import Listener
from bearing_eqf.pipeline.pipeline import Pipeline
from bearing_eqf.recordings import Recording
from bearing_eqf.recordings.roles import explain_unused

_EXTERNAL_TYPES = {kind: name for name, kind in DETECTIONS.items()}
# For each role that features come from: what its topic is called, and a detector.type for it.
_SOURCES = {
    'image': ('Image or CompressedImage', 'aruco'),
    'measured': ('bearings/measured', 'none'),
    'detections': ('pixel detection', 'external'),
}


def wanted_roles(config: Config, shows_images: bool = False) -> list[str]:
    """What the pipeline would read. Only these roles need an unambiguous topic."""
    roles = [feature_role(config), 'truth']
    if config.flow.enabled or shows_images:
        roles.append('image')
    if config.flow.enabled:
        roles.append('select')
    if 'image' in roles or 'detections' in roles:
        roles.append('camera_info')
    if config.imu.enabled:
        roles.append('imu')
    return list(dict.fromkeys(roles))


def make_intake(
    recording: Recording,
    config: Config,
    roles: list[str],
    health: Health,
    listener: Listener | None = None,
) -> Intake:
    """Complete the parameters from the recording, and take in what holds for all of it."""
    topics = recording.select(roles)
    for role in roles:
        is_aside = role not in topics and role != feature_role(config)
        if is_aside and (reason := explain_unused(role, recording.topics)):
            health.report(f'recording.type.{role}', reason)
    found: dict[str, object] = {}
    if 'imu' not in topics:
        found['imu.enabled'] = False
    if recording.calibration_file and not config.camera.calibration_file:
        found['camera.calibration_file'] = str(recording.calibration_file)
        found['camera.name'] = config.camera.name or recording.camera_name
    for topic in recording.topics:
        if topic.name == topics.get('detections') and topic.type in _EXTERNAL_TYPES:
            found['detector.external.message'] = _EXTERNAL_TYPES[topic.type]
    intake = Intake(Pipeline(config.updated(found), health=health, listener=listener))
    intake.note_image_topic(topics.get('image', ''))
    recording.gyro_offset_ns = intake.pipeline.mounting.offset_ns
    if 'camera_info' in topics:
        for message in _first(recording, 'camera_info'):
            intake.pipeline.cameras.on_info(message)
    return intake


def require_features(recording: Recording, config: Config) -> None:
    """Raise InputError if the recording has nothing for this detector to work on."""
    role = feature_role(config)
    if recording.candidates(role) or role in recording.select([role]):
        return
    others = [
        f'for {name}, pass -p detector.type:={kind}'
        for other, (_, kind) in _SOURCES.items()
        for name in recording.candidates(other)[:1]
    ]
    names = [topic.name + ' (empty)' * (not topic.count) for topic in recording.topics[:20]]
    raise InputError(
        f'{recording.path} has no {_SOURCES[role][0]} topic, which detector.type '
        f'{config.detector.type} needs. Its topics: {", ".join(names) or "none"}. '
        + (explain_unused(role, recording.topics) or 'Record one.')
        + (f' Or, {"; ".join(others)}.' if others else ''),
        'recording.features',
    )


def with_camera(recording: Recording, intake: Intake, roles: list[str]) -> list[str]:
    """`roles`, with the images if they are of use. Without a gyro, their stamps always are.

    Raises InputError if the features need the lens and that is unknown.
    """
    roles = _with_lens(recording, intake, roles)
    if 'image' in roles or intake.pipeline.config.imu.enabled:
        return roles
    intake.pipeline.needs_images = False
    with contextlib.suppress(InputError):  # several cameras, of which none was chosen
        return [*roles, *recording.select(['image'])]
    return roles


def _with_lens(recording: Recording, intake: Intake, roles: list[str]) -> list[str]:
    """`roles`, less the images if only the flow would need the lens and that is unknown."""
    config = intake.pipeline.config
    topics = recording.select(roles)
    if config.camera.field_of_view or 'camera_info' in topics or intake.pipeline.cameras.has_file:
        return roles
    if not topics.keys() & {'image', 'detections'}:
        return roles
    if 'image' in topics and feature_role(config) != 'measured':
        intake.pipeline.cameras.expects_info = False
        return roles
    error = no_camera(recording, config)
    if feature_role(config) != 'measured' or intake.shows_images:
        raise error
    intake.health.report(error.kind, f'The images give no flow. {error}')
    return [role for role in roles if role != 'image']


def no_camera(recording: Recording, config: Config) -> InputError:
    """The refusal of a recording whose lens nothing describes."""
    file = config.camera.calibration_file
    return InputError(
        f'{recording.path} has no camera_info'
        + (f', and {file} has no intrinsics' if file else '')
        + '. Pass -p camera.calibration_file:=FILE or, for approximate results, '
        '-p camera.field_of_view:=DEGREES.',
        'camera.missing',
    )


def require_mounting(recording: Recording, intake: Intake, roles: Iterable[str]) -> None:
    """Find the camera–IMU rotation in the recording's frames if need be.

    Raises InputError if it is not there, and there are no images to estimate it from.
    """
    pipeline = intake.pipeline
    camera_roles = recording.select(role for role in CAMERA_ROLES if role in roles)
    if pipeline.mounting.has_given_rotation or not (pipeline.config.imu.enabled and camera_roles):
        return
    for entry in recording.entries(['tf_static']):
        intake.take(entry.role, entry.message)
    for message in _first(recording, 'imu'):
        intake.imu_frame = message.header.frame_id
    for role in camera_roles:
        for message in _first(recording, role):
            intake.note_frame(role, message)
    if not (pipeline.mounting.estimates and 'image' in camera_roles):
        intake.require_mounting()


def _first(recording: Recording, role: str) -> list[Any]:
    return [entry.message for entry in itertools.islice(recording.entries([role]), 1)]
