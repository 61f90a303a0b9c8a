"""The message types that are read, and what to say of a topic that has another."""

import re

IMAGE, COMPRESSED_IMAGE = 'sensor_msgs/msg/Image', 'sensor_msgs/msg/CompressedImage'
IMU, PX4_GYRO = 'sensor_msgs/msg/Imu', 'px4_msgs/msg/SensorCombined'
# The type for each value of imu.message, and of detector.external.message.
GYROS = {'imu': IMU, 'px4': PX4_GYRO}
DETECTIONS = {
    'point': 'geometry_msgs/msg/PointStamped',
    'polygon': 'geometry_msgs/msg/PolygonStamped',
    'detection2d': 'vision_msgs/msg/Detection2DArray',
    'apriltag': 'apriltag_msgs/msg/AprilTagDetectionArray',
    'yolo': 'yolo_msgs/msg/DetectionArray',
    'isaac_apriltag': 'isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray',
}
_CHOICES = {'imu': ('imu.message', GYROS), 'detections': ('detector.external.message', DETECTIONS)}
_VIDEO = re.compile('ffmpeg|video|theora|h26[45]|hevc', re.IGNORECASE)
# Words in the name of a type that holds what a role needs.
_HINTS = {
    'image': _VIDEO.pattern + '|image$',
    'imu': 'imu|gyro|angularvelocity',
    'detections': 'detect|box|tag|aruco|fiducial|track',
}


def resembles_role(role: str, kind: str) -> bool:
    """Whether the type's name suggests that it holds what this role needs."""
    return role in _HINTS and bool(re.search(_HINTS[role], kind, re.IGNORECASE))


def unusable(role: str, topic: str, kind: str) -> str:
    """The cause and the remedy, for a topic of a type that is not being read in this role."""
    cause = f'{topic} has the type {kind}'
    if role in _CHOICES:
        parameter, choices = _CHOICES[role]
        for name, known in choices.items():
            if kind == known:
                return f'{cause}. Set {parameter} to {name}.'
        return f'{cause}, which is not read. Republish it as one of {", ".join(choices.values())}.'
    if role != 'image':
        return f'{cause}, which is not read as {role}. Name another topic.'
    if _VIDEO.search(kind):
        return (
            f'{cause}, which is encoded video such as H.264, and is not decoded. Use the raw or '
            'JPEG topic of the camera, or decode it with `ros2 run image_transport republish`.'
        )
    return f'{cause}, which is not read. Republish it as {IMAGE} or {COMPRESSED_IMAGE}.'
