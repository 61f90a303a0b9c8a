"""Which topics of a recording can play which role."""

import posixpath
import re
from collections.abc import Callable, Sequence
from typing import Any

from bearing_eqf.formats import topic_types
from bearing_eqf.formats.topic_types import COMPRESSED_IMAGE, DETECTIONS, GYROS, IMAGE
from bearing_eqf.recordings.source import Topic

_CLOUD = 'sensor_msgs/msg/PointCloud2'
TYPES = {
    'image': (IMAGE, COMPRESSED_IMAGE),
    'camera_info': ('sensor_msgs/msg/CameraInfo',),
    'imu': tuple(GYROS.values()),
    'measured': (_CLOUD,),
    'truth': (_CLOUD,),
    'detections': tuple(DETECTIONS.values()),
    'select': ('geometry_msgs/msg/PolygonStamped',),
    'tf_static': ('tf2_msgs/msg/TFMessage',),
}
_ENDINGS = {
    'measured': '/bearings/measured',
    'truth': '/bearings/truth',
    'tf_static': '/tf_static',
    'select': '/target/select',
}
_NOT_INPUTS = re.compile(
    r'/(bearings/(flow|filtered|truth|points|followed)|target/(position|select)|debug/image(/\w+)?)$'
)
# These fit only if no other topic does, since they are often recorded beside a converted copy.
_SECOND_CHOICE = (GYROS['px4'], DETECTIONS['yolo'], DETECTIONS['isaac_apriltag'])
_LIDAR_FIELDS = {'intensity', 'reflectivity', 'ring'}


def candidates(role: str, topics: Sequence[Topic], first: Callable[[Topic], Any]) -> list[Topic]:
    """The topics that fit a role. `first` gives a topic's first readable message, or None."""
    typed = [topic for topic in topics if topic.count and topic.type in TYPES[role]]
    if role in _ENDINGS:
        named = [topic for topic in typed if topic.name.endswith(_ENDINGS[role])]
        if named or role != 'measured':
            return named
    inputs = [topic for topic in typed if not _NOT_INPUTS.search(topic.name)]
    if role == 'measured':
        return [topic for topic in inputs if _holds_bearings(first(topic))]
    if role == 'image':
        raw = {topic.name for topic in inputs if topic.type == IMAGE}
        cameras = [t for t in inputs if t.type == IMAGE or posixpath.dirname(t.name) not in raw]
        return [topic for topic in cameras if not _holds_depth(topic, first(topic))]
    return [topic for topic in inputs if topic.type not in _SECOND_CHOICE] or inputs


def explain_unused(role: str, topics: Sequence[Topic]) -> str:
    """Why topics that seem to be for this role are not used, or ''."""
    return ' '.join(
        topic_types.unusable(role, topic.name, topic.type)
        for topic in topics
        if topic.count
        and topic.type not in TYPES[role]
        and topic_types.resembles_role(role, topic.type)
    )


def has_interface_name(role: str, topic: Topic) -> bool:
    """Whether the live nodes would subscribe to this topic without remapping."""
    return topic.name.removesuffix('/compressed') == _ENDINGS.get(role, f'/{role}')


def siblings(image: Topic, infos: Sequence[Topic]) -> list[Topic]:
    """The CameraInfo topics in the namespace of an image topic, or else just below that topic."""
    base = re.sub(r'/compressed(Depth)?$', '', image.name)
    for namespace in (base, posixpath.dirname(base)):
        beside = [info for info in infos if posixpath.dirname(info.name) == namespace]
        if beside:
            return [info for info in beside if info.name.endswith('/camera_info')] or beside
    return []


def _holds_bearings(cloud: Any) -> bool:
    names = {field.name for field in getattr(cloud, 'fields', ())}
    return names >= {'x', 'y', 'z', 'id'} and not names & _LIDAR_FIELDS


def _holds_depth(topic: Topic, image: Any) -> bool:
    """Whether this is a depth topic. Mono and thermal cameras have 16 bits too, so names count."""
    encoding = getattr(image, 'encoding', getattr(image, 'format', '')).lower()
    if re.search('32fc1|64fc1|compresseddepth', encoding) or topic.name.endswith('Depth'):
        return True
    is_16_bit = encoding.startswith(('16uc1', '16sc1', 'mono16'))
    return is_16_bit and bool(re.search('depth|disparity', topic.name.lower()))
