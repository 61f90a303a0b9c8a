import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bearing_eqf.camera.camera import Camera
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings import ROLES, messages, open_recording
from bearing_eqf.recordings.messages import make
from recording_files import read, write_ros2

HEADER = messages.header(1, 'camera')
IMU = messages.imu_message(1, (0, 0, 0), 'imu')
INFO = messages.camera_info_message(1, Camera(4, 4, 5, 5, 2, 2), 'camera')
TF = messages.static_transform_message('imu', 'camera', (0, 0, 0, 1))
POINT = make(
    'geometry_msgs/msg/PointStamped',
    header=HEADER,
    point=make('geometry_msgs/msg/Point', x=1.0, y=2.0, z=0.0),
)


def image(encoding='mono8'):
    message = messages.image_message(1, np.zeros((4, 4), np.uint8), 'camera')
    message.encoding = encoding
    return message


def compressed(codec='jpeg'):
    return messages.compressed_image_message(1, b'data', codec, 'camera')


def cloud(names='x y z id'):
    fields = [
        make('sensor_msgs/msg/PointField', name=name, offset=0, datatype=7, count=1)
        for name in names.split()
    ]
    sizes = dict.fromkeys(('height', 'width', 'point_step', 'row_step'), 0)
    flags = dict.fromkeys(('is_bigendian', 'is_dense'), False)
    kind = 'sensor_msgs/msg/PointCloud2'
    return make(kind, header=HEADER, fields=fields, data=np.zeros(0, np.uint8), **sizes, **flags)


@pytest.fixture
def select(tmp_path):
    def choose(content, roles=ROLES, **topics):
        path = tmp_path / f'bag{len(list(tmp_path.iterdir()))}'
        write_ros2(path, [(1, topic, message) for topic, message in content.items()])
        choose.health = Health()
        with open_recording(path, choose.health, topics=topics) as recording:
            return recording.select(roles)

    return choose


def test_a_busy_bag_needs_no_choice(select):
    wanted = {
        'image': ('/depth_camera/color/image_raw', image()),
        'camera_info': ('/depth_camera/color/camera_info', INFO),
        'imu': ('/mavros/imu/data', IMU),
        'measured': ('/a/bearings/measured', cloud()),
        'truth': ('/a/bearings/truth', cloud()),
        'detections': ('/yolo/centre', POINT),
        'tf_static': ('/tf_static', TF),
    }
    others = {
        '/depth_camera/color/image_raw/compressed': compressed(),
        '/depth_camera/color/image_raw/compressedDepth': compressed(''),
        '/depth_camera/depth/image': image('16UC1'),
        '/depth_camera/depth/image/compressed': compressed('16UC1; png compressed'),
        '/depth_camera/depth/camera_info': INFO,
        '/range': image('32FC1'),
        '/a/debug/image': image(),
        '/a/bearings/flow': cloud(),
        '/a/bearings/points': POINT,
        '/corners': cloud(),
        '/silent_imu': ('sensor_msgs/msg/Imu', None),
        '/tf': TF,
    }
    chosen = select(dict(wanted.values()) | others)
    assert chosen == {role: name for role, (name, _) in wanted.items()}
    assert not select.health.problems


def test_only_clouds_of_bearings_are_measurements(select):
    clouds = {
        '/lidar': cloud('x y z'),
        '/labelled_lidar': cloud('x y z intensity id'),
        '/bearings/filtered': cloud(),
    }
    assert select(clouds) == {}
    assert select(clouds | {'/corners': cloud('x y z id sigma')}) == {'measured': '/corners'}


def test_several_cameras_are_listed_and_the_choice_brings_its_info(select):
    stereo = {'/left/image': image(), '/right/image/compressed': compressed(), '/imu0': IMU}
    stereo |= {'/left/camera_info': INFO, '/right/camera_info': INFO}
    with pytest.raises(InputError, match=r'/left/image .*/right/image.*--topic image=NAME'):
        select(stereo)
    with pytest.raises(InputError, match='--topic camera_info=NAME'):
        select(stereo, ['camera_info'])
    assert select(stereo, ['imu']) == {'imu': '/imu0'}
    assert select(stereo, image='right/image/compressed')['camera_info'] == '/right/camera_info'

    del stereo['/right/camera_info']
    select(stereo, image='/right/image/compressed')
    assert list(select.health.problems) == ['recording.camera_info']


def test_the_name_of_the_interface_wins_a_tie_and_says_so(select):
    assert select({'/imu': IMU, '/other': IMU}) == {'imu': '/imu'}
    assert '/other' in select.health.problems['recording.choice.imu'].message
    with pytest.raises(InputError, match='Several'):
        select({'/a/imu': IMU, '/other': IMU})


@pytest.mark.parametrize(
    ('topics', 'text'),
    [
        ({'imu': '/typo'}, 'not in the recording.*/imu0'),
        ({'imu': '/cam'}, 'has the type sensor_msgs/msg/Image'),
        ({'imu': '/silent'}, 'has no messages'),
        ({'gyro': '/imu0'}, 'not a role'),
    ],
)
def test_a_wrong_choice_is_explained(select, topics, text):
    content = {'/imu0': IMU, '/cam': image(), '/silent': ('sensor_msgs/msg/Imu', None)}
    with pytest.raises(InputError, match=text):
        select(content, **topics)


def detections_in_a_humble_bag(tmp_path, kind, body):
    """The body follows a stamp, an empty frame_id and a sequence length of 1."""
    data = b'\0\1\0\0' + struct.pack('<3I4xI', 1, 0, 1, 1) + body
    file = write_ros2(tmp_path / 'bag', [(1, '/found', (kind, data))], 'sqlite3')
    with closing(sqlite3.connect(file)) as database:
        database.executescript('DROP TABLE message_definitions; DROP TABLE schema')
    (entry,), problems = read(file, ['detections'])
    assert not problems
    return entry.message.detections[0]


def test_apriltag_msgs_without_definitions(tmp_path):
    body = struct.pack('<I4s2i2f4x19d', 4, b'h11', 7, 0, 0, 50, *range(19))
    tag = detections_in_a_humble_bag(tmp_path, 'apriltag_msgs/msg/AprilTagDetectionArray', body)
    assert (tag.family, tag.id, tag.decision_margin) == ('h11', 7, 50)
    assert (tag.centre.y, tag.corners[3].x, tag.homography[0]) == (1, 8, 10)


def test_vision_msgs_without_definitions(tmp_path):
    body = struct.pack('<3I4xI', 1, 0, 1, 1) + struct.pack('<I4sd344x', 4, b'car', 0.5)
    body += struct.pack('<5dI2s', 320, 240, 0, 40, 30, 2, b'7')
    box = detections_in_a_humble_bag(tmp_path, 'vision_msgs/msg/Detection2DArray', body)
    assert (box.bbox.center.position.y, box.bbox.size_x, box.id) == (240, 40, '7')
    assert (box.results[0].hypothesis.class_id, box.results[0].hypothesis.score) == ('car', 0.5)


def test_a_bag_s_own_layout_of_detections_goes_first(tmp_path):
    kind, store = 'vision_msgs/msg/Detection2DArray', get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg('int32 other_layout', kind))
    file = write_ros2(tmp_path / 'bag', [(1, '/found', store.types[kind](5))], store=store)
    assert read(file, ['detections'])[0][0].message.other_layout == 5
