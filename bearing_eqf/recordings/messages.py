"""The message types that replay knows, and builders of rosbags messages."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bearing_eqf.camera.camera import Camera

# Detectors' messages as Humble and later lay them out. A Humble .db3 stores no definitions.
_DETECTION_FIELDS = {
    'vision_msgs/msg/Point2D': 'float64 x, float64 y',
    'vision_msgs/msg/Pose2D': 'Point2D position, float64 theta',
    'vision_msgs/msg/BoundingBox2D': 'Pose2D center, float64 size_x, float64 size_y',
    'vision_msgs/msg/ObjectHypothesis': 'string class_id, float64 score',
    'vision_msgs/msg/ObjectHypothesisWithPose': (
        'ObjectHypothesis hypothesis, geometry_msgs/PoseWithCovariance pose'
    ),
    'vision_msgs/msg/Detection2D': (
        'std_msgs/Header header, ObjectHypothesisWithPose[] results, BoundingBox2D bbox, string id'
    ),
    'vision_msgs/msg/Detection2DArray': 'std_msgs/Header header, Detection2D[] detections',
    'apriltag_msgs/msg/Point': 'float64 x, float64 y',
    'apriltag_msgs/msg/AprilTagDetection': (
        'string family, int32 id, int32 hamming, float32 goodness, float32 decision_margin, '
        'Point centre, Point[4] corners, float64[9] homography'
    ),
    'apriltag_msgs/msg/AprilTagDetectionArray': (
        'std_msgs/Header header, AprilTagDetection[] detections'
    ),
    'isaac_ros_apriltag_interfaces/msg/AprilTagDetection': (
        'string family, int32 id, geometry_msgs/Point center, geometry_msgs/Point[4] corners, '
        'geometry_msgs/PoseWithCovarianceStamped pose'
    ),
    'isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray': (
        'std_msgs/Header header, AprilTagDetection[] detections'
    ),
    'yolo_msgs/msg/Point2D': 'float64 x, float64 y',
    'yolo_msgs/msg/Vector2': 'float64 x, float64 y',
    'yolo_msgs/msg/Pose2D': 'Point2D position, float64 theta',
    'yolo_msgs/msg/BoundingBox2D': 'Pose2D center, Vector2 size',
    'yolo_msgs/msg/BoundingBox3D': (
        'geometry_msgs/Pose center, geometry_msgs/Vector3 size, string frame_id'
    ),
    'yolo_msgs/msg/Mask': 'int32 height, int32 width, Point2D[] data',
    'yolo_msgs/msg/KeyPoint2D': 'int32 id, Point2D point, float64 score',
    'yolo_msgs/msg/KeyPoint2DArray': 'KeyPoint2D[] data',
    'yolo_msgs/msg/KeyPoint3D': 'int32 id, geometry_msgs/Point point, float64 score',
    'yolo_msgs/msg/KeyPoint3DArray': 'KeyPoint3D[] data, string frame_id',
    'yolo_msgs/msg/Detection': (
        'int32 class_id, string class_name, float64 score, string id, BoundingBox2D bbox, '
        'BoundingBox3D bbox3d, Mask mask, KeyPoint2DArray keypoints, KeyPoint3DArray keypoints3d'
    ),
    'yolo_msgs/msg/DetectionArray': 'std_msgs/Header header, Detection[] detections',
}

TYPESTORE = get_typestore(Stores.ROS2_HUMBLE)
TYPESTORE.register(
    {
        name: get_types_from_msg(fields.replace(', ', '\n'), name)[name]
        for name, fields in _DETECTION_FIELDS.items()
    }
)


def make(type_name: str, /, **fields: Any) -> Any:
    """A message of a type such as 'sensor_msgs/msg/Imu'. Every field must be given."""
    return TYPESTORE.types[type_name](**fields)


def serialize(message: Any) -> bytes:
    """A ROS 2 message as little-endian CDR."""
    return bytes(TYPESTORE.serialize_cdr(message, message.__msgtype__, little_endian=True))


def header(stamp_ns: int, frame_id: str) -> Any:
    """A std_msgs/Header."""
    sec, nanosec = divmod(int(stamp_ns), 1_000_000_000)
    stamp = make('builtin_interfaces/msg/Time', sec=sec, nanosec=nanosec)
    return make('std_msgs/msg/Header', stamp=stamp, frame_id=frame_id)


def imu_message(stamp_ns: int, rate: ArrayLike, frame_id: str) -> Any:
    """A sensor_msgs/Imu with a rate in rad/s. Orientation and acceleration are marked absent."""
    absent = np.array([-1.0, 0, 0, 0, 0, 0, 0, 0, 0])
    return make(
        'sensor_msgs/msg/Imu',
        header=header(stamp_ns, frame_id),
        orientation=_quaternion((0, 0, 0, 1)),
        orientation_covariance=absent,
        angular_velocity=_vector(rate),
        angular_velocity_covariance=np.zeros(9),
        linear_acceleration=_vector((0, 0, 0)),
        linear_acceleration_covariance=absent.copy(),
    )


def image_message(stamp_ns: int, pixels: np.ndarray, frame_id: str) -> Any:
    """A sensor_msgs/Image of uint8 pixels: mono8 for shape (H, W) and bgr8 for (H, W, 3)."""
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)):
        raise ValueError(f'Pixels of {pixels.dtype} {pixels.shape} are neither mono8 nor bgr8.')
    return make(
        'sensor_msgs/msg/Image',
        header=header(stamp_ns, frame_id),
        height=pixels.shape[0],
        width=pixels.shape[1],
        encoding='mono8' if pixels.ndim == 2 else 'bgr8',
        is_bigendian=0,
        step=pixels[0].size,
        data=pixels.ravel(),
    )


def compressed_image_message(stamp_ns: int, content: bytes, codec: str, frame_id: str) -> Any:
    """A sensor_msgs/CompressedImage that holds the content of an image file."""
    return make(
        'sensor_msgs/msg/CompressedImage',
        header=header(stamp_ns, frame_id),
        format=codec,
        data=np.frombuffer(content, np.uint8),
    )


def camera_info_message(stamp_ns: int, camera: Camera, frame_id: str) -> Any:
    """The sensor_msgs/CameraInfo of a camera, with P = [K | 0]."""
    k = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    # Other ROS tools expect each of these models to have all its coefficients.
    count = {'plumb_bob': 5, 'rational_polynomial': 8, 'equidistant': 4}.get(camera.model, 0)
    whole = {'x_offset': 0, 'y_offset': 0, 'height': 0, 'width': 0, 'do_rectify': False}
    return make(
        'sensor_msgs/msg/CameraInfo',
        header=header(stamp_ns, frame_id),
        height=camera.height,
        width=camera.width,
        distortion_model=camera.model,
        d=np.array(camera.distortion + (0.0,) * (count - len(camera.distortion))),
        k=k.ravel(),
        r=np.array(camera.rectification or np.eye(3)).ravel(),
        p=np.column_stack([k, np.zeros(3)]).ravel(),
        binning_x=0,
        binning_y=0,
        roi=make('sensor_msgs/msg/RegionOfInterest', **whole),
    )


def static_transform_message(parent: str, child: str, quaternion_xyzw: ArrayLike) -> Any:
    """A tf2_msgs/TFMessage with v_parent = R v_child and no translation."""
    transform = make(
        'geometry_msgs/msg/Transform',
        translation=_vector((0, 0, 0)),
        rotation=_quaternion(quaternion_xyzw),
    )
    stamped = make(
        'geometry_msgs/msg/TransformStamped',
        header=header(0, parent),
        child_frame_id=child,
        transform=transform,
    )
    return make('tf2_msgs/msg/TFMessage', transforms=[stamped])


def _vector(values: ArrayLike) -> Any:
    x, y, z = np.asarray(values, float).tolist()
    return make('geometry_msgs/msg/Vector3', x=x, y=y, z=z)


def _quaternion(quaternion_xyzw: ArrayLike) -> Any:
    x, y, z, w = np.asarray(quaternion_xyzw, float).tolist()
    return make('geometry_msgs/msg/Quaternion', x=x, y=y, z=z, w=w)
