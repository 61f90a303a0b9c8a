"""A pipeline set up for one recording."""

import itertools
from collections.abc import Iterable

from bearing_eqf.config import Config
from bearing_eqf.formats.detections import MESSAGE_TYPES
from bearing_eqf.health import Health, InputError
from bearing_eqf.intake import Intake
from bearing_eqf.pipeline import Pipeline
from bearing_eqf.replay.recordings import Recording

_FEATURE_ROLE = {'none': 'measured', 'external': 'detections'}
_EXTERNAL_TYPES = {kind: name for name, kind in MESSAGE_TYPES.items()}


def feature_role(config: Config) -> str:
    """The role of the topic that the features come from."""
    return _FEATURE_ROLE.get(config.detector.type, 'image')


def wanted_roles(config: Config, shows_images: bool = False) -> list[str]:
    """What the pipeline would read. Only these roles need an unambiguous topic."""
    roles = [feature_role(config), 'truth']
    if config.flow.enabled or shows_images:
        roles.append('image')
    if 'image' in roles or 'detections' in roles:
        roles.append('camera_info')
    if config.imu.enabled:
        roles.append('imu')
    return list(dict.fromkeys(roles))


def make_intake(
    recording: Recording, config: Config, roles: Iterable[str], health: Health
) -> Intake:
    """Complete the parameters from the recording, and take in what holds for all of it."""
    topics = recording.select(roles)
    found: dict[str, object] = {}
    if 'imu' not in topics:
        found['imu.enabled'] = False
    if recording.calibration_file and not config.camera.calibration_file:
        found['camera.calibration_file'] = str(recording.calibration_file)
        found['camera.name'] = config.camera.name or recording.camera_name
    for topic in recording.topics:
        if topic.name == topics.get('detections'):
            found['detector.external.message'] = _EXTERNAL_TYPES[topic.type]
    intake = Intake(Pipeline(config.updated(found), health=health))
    if 'camera_info' in topics:
        for entry in itertools.islice(recording.entries(['camera_info']), 1):
            intake.pipeline.cameras.on_info(entry.message)
    return intake


def require_features(recording: Recording, config: Config) -> None:
    """Raise InputError if the recording has nothing for this detector to work on."""
    role = feature_role(config)
    if recording.candidates(role) or role in recording.select([role]):
        return
    wanted = {
        'image': 'Image or CompressedImage',
        'measured': 'bearings/measured',
        'detections': 'pixel detection',
    }
    others = [
        f'for {name}, pass -p detector.type:={kind}'
        for kind, other in {'aruco': 'image', **_FEATURE_ROLE}.items()
        for name in recording.candidates(other)[:1]
    ]
    topics = ', '.join(topic.name for topic in recording.topics[:20]) or 'none'
    raise InputError(
        f'{recording.path} has no {wanted[role]} topic, which detector.type '
        f'{config.detector.type} needs. Its topics: {topics}. '
        + (f'Record one or, {"; ".join(others)}.' if others else 'Record one.'),
        'recording.features',
    )


def require_mounting(recording: Recording, intake: Intake, roles: Iterable[str]) -> None:
    """Find the camera–IMU rotation in the recording's frames if need be, or raise InputError."""
    pipeline = intake.pipeline
    if pipeline.mounting.is_known or not pipeline.config.imu.enabled:
        return
    for entry in recording.entries(['tf_static']):
        intake.take(entry.role, entry.message)
    camera_roles = [role for role in roles if role in ('image', 'measured', 'detections')]
    for entry in itertools.islice(recording.entries(['imu']), 1):
        intake.imu_frame = entry.message.header.frame_id
    for entry in itertools.islice(recording.entries(camera_roles), 1):
        intake.camera_frame = entry.message.header.frame_id
    intake.require_mounting()
