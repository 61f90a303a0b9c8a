"""Hand-made CDR against the rosbags decoder, and clouds as other programs lay them out."""

import array
import dataclasses

import numpy as np
import pytest

from bearing_eqf.formats import cdr, clouds
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Bearings, Estimate, Flow
from bearing_eqf.recordings import messages
from bearing_eqf.recordings.messages import TYPESTORE

STAMP = 1_700_000_000_123_456_789
IDS = np.array([0, 7, 2**32 - 1])
RAYS = np.array([[0, 0, 1], [0.6, 0, -0.8], [-0.48, 0.6, 0.64]])
VELOCITY, SIGMA = np.cross(RAYS, [0.1, 0.2, 0.3]), np.array([0.001, 0.02, 0.3])
STATUS, SIZE = np.arange(3, dtype='u1'), np.array([[0.1, 0.3], [0, 0], [0.02, 0.01]])
PRIMARY = True, np.array([True, False, True]), np.array([2.5, 0, 0.25])
FRAMES = ['x' * length for length in range(9)] + ['câmera']  # every remainder of the padding
SAMPLES = [
    (Bearings(STAMP, IDS, RAYS), 'bearings'),
    (Bearings(STAMP, IDS, RAYS, SIGMA), 'bearings'),
    (Bearings(STAMP, IDS, RAYS, None, SIZE), 'bearings'),
    (Bearings(STAMP, IDS, RAYS, SIGMA, SIZE), 'bearings'),
    (Bearings(STAMP, IDS[:0], RAYS[:0]), 'bearings'),
    (Flow(STAMP, 33_333_333, IDS, RAYS, VELOCITY, SIGMA), 'flow'),
    (Flow(STAMP, 1_999_999_999, IDS, RAYS, VELOCITY, SIGMA, np.array([1, -2, 0.5])), 'flow'),
    (Flow(STAMP, 0, IDS[:0], RAYS[:0], RAYS[:0], SIGMA[:0]), 'flow'),
    (Estimate(STAMP, IDS, RAYS, VELOCITY, SIGMA, 2 * SIGMA, STATUS, SIZE, *PRIMARY), 'estimate'),
]
SAMPLES.append((SAMPLES[-1][0].take(IDS[:0]), 'estimate'))


def decoded(data, kind='sensor_msgs/msg/PointCloud2'):
    """The message, if rosbags would write it as the same bytes but for padding at the end."""
    message = TYPESTORE.deserialize_cdr(data, kind)
    again = messages.serialize(message)
    assert data == again.ljust(len(data), b'\0')
    assert len(data) - len(again) < 4
    return message


def foreign(layout, height=1, row_padding=0, **columns):
    """A cloud of the features above, repeated in each row."""
    layout = np.dtype(layout)
    points = np.zeros(3, layout)
    for name, column in (dict(zip('xyz', RAYS.T, strict=True), id=[0, 7, 99]) | columns).items():
        if name in layout.names:
            points[name] = column
    codes = {kind: code for code, kind in cdr.DATATYPES.items()}
    fields = [
        messages.make(
            'sensor_msgs/msg/PointField',
            name=name,
            offset=at,
            datatype=codes[kind.str[1:]],
            count=1,
        )
        for name, (kind, at) in layout.fields.items()
    ]
    row = points.tobytes() + b'\xff' * row_padding
    return messages.make(
        'sensor_msgs/msg/PointCloud2',
        header=messages.header(STAMP, 'camera'),
        height=height,
        width=3,
        fields=fields,
        is_bigendian=layout['x'].str[0] == '>',
        point_step=layout.itemsize,
        row_step=len(row),
        data=np.frombuffer(row * height, np.uint8),
        is_dense=False,
    )


def layout_of(names, kind='<f4', **others):
    return [(name, others.get(name, kind)) for name in names.split()]


PLAIN = layout_of('x y z id', id='<u4')


@pytest.mark.parametrize(('sample', 'name'), SAMPLES)
def test_what_is_written_is_valid_and_reads_back(sample, name):
    for frame in FRAMES:
        message = decoded(getattr(clouds, f'write_{name}')(sample, frame))
        assert (message.header.frame_id, message.height) == (frame, 1)
        assert message.row_step == message.width * message.point_step == len(message.data)
    again = getattr(clouds, f'read_{name}')(message)
    for field in dataclasses.fields(sample):
        before, after = getattr(sample, field.name), getattr(again, field.name)
        if field.name.endswith('_ns') or before is None:
            assert after == before
        else:
            np.testing.assert_allclose(after, before, rtol=0, atol=1e-7)


@pytest.mark.parametrize(('sample', 'name'), SAMPLES)
def test_every_cloud_begins_as_the_interface_says(sample, name):
    fields = decoded(getattr(clouds, f'write_{name}')(sample, 'c')).fields[:4]
    assert [(f.name, f.offset, f.datatype, f.count) for f in fields] == [
        ('x', 0, 7, 1),
        ('y', 4, 7, 1),
        ('z', 8, 7, 1),
        ('id', 12, 6, 1),
    ]


def test_image_points_leave_out_what_is_behind():
    points = clouds.read_bearings(decoded(clouds.write_image_points(SAMPLES[-2][0], 'c')))
    assert points.ids.tolist() == [0, 2**32 - 1]
    assert np.allclose(points.directions, [[0, 0, 1], [-0.75, 0.9375, 1]])


@pytest.mark.parametrize('frame', FRAMES)
def test_vectors_and_imu_messages_whatever_the_frame(frame):
    message = decoded(cdr.vector_stamped(STAMP, frame, RAYS[2]), 'geometry_msgs/msg/Vector3Stamped')
    assert (stamp_ns(message), message.header.frame_id) == (STAMP, frame)
    assert [message.vector.x, message.vector.y, message.vector.z] == RAYS[2].tolist()
    imu = messages.imu_message(STAMP, (0.1, -2, 3e-7), frame)
    for little in (True, False):
        data = bytes(TYPESTORE.serialize_cdr(imu, imu.__msgtype__, little_endian=little))
        assert cdr.read_imu(data) == (STAMP, (0.1, -2, 3e-7), frame)


def test_a_bad_imu_message_is_refused():
    imu = messages.imu_message(STAMP, (1, 2, 3), 'imu')
    whole = messages.serialize(imu)
    absent = dataclasses.replace(imu, angular_velocity_covariance=-np.ones(9))
    cases = {whole[:length]: 'imu.corrupt' for length in range(150)} | {
        whole[:12] + b'\xff' * 4 + whole[16:]: 'imu.corrupt',
        messages.serialize(messages.imu_message(STAMP, (1, np.nan, 3), 'imu')): 'imu.rate',
        messages.serialize(absent): 'imu.missing',
    }
    for data, kind in cases.items():
        with pytest.raises(InputError) as refusal:
            cdr.read_imu(data)
        assert refusal.value.kind == kind


@pytest.mark.parametrize(
    'layout',
    [
        layout_of('id z x y', '<f8', id='<i2'),
        layout_of('x y z id', '>f4', id='>u4'),
        layout_of('id x y z', '>f8', id='u1'),
        layout_of('x y z rgb id'),
        {'names': [*'xyz', 'id'], 'formats': ['<f4'] * 4, 'offsets': [0, 4, 8, 17], 'itemsize': 32},
    ],
)
@pytest.mark.parametrize(('height', 'row_padding'), [(1, 0), (2, 5)])
def test_foreign_layouts(layout, height, row_padding):
    found = clouds.read_bearings(foreign(layout, height, row_padding))
    assert (found.stamp_ns, found.ids.tolist(), found.sigma) == (STAMP, [0, 7, 99] * height, None)
    assert np.allclose(found.directions, np.tile(RAYS, (height, 1)))


def test_an_unset_row_step_and_the_buffers_of_rclpy():
    cloud = foreign(PLAIN)
    for data in (bytes(cloud.data), array.array('B', bytes(cloud.data))):
        found = clouds.read_bearings(dataclasses.replace(cloud, row_step=0, data=data))
        assert np.allclose(found.directions, RAYS)


def test_an_empty_cloud_needs_no_fields():
    cloud = dataclasses.replace(foreign(PLAIN), width=0, fields=[], data=b'', point_step=0)
    assert clouds.read_bearings(cloud).directions.shape == (0, 3)
    assert clouds.read_flow(cloud).velocity.shape == (0, 3)


def test_nan_directions_are_left_for_the_observer_to_drop():
    found = clouds.read_bearings(foreign(PLAIN, x=[0, np.nan, np.inf]))
    assert np.isfinite(found.directions).all(1).tolist() == [True, False, False]


FLOW = layout_of('x y z id vx vy vz dt')
FILTERED = layout_of('x y z id vx vy vz sigma age status')


@pytest.mark.parametrize(
    ('reader', 'cloud', 'word'),
    [
        ('bearings', foreign(layout_of('x y z label')), r'field id \(it has: x, y, z, label\)'),
        ('bearings', dataclasses.replace(foreign(PLAIN), data=bytes(47)), 'less data'),
        ('bearings', dataclasses.replace(foreign(PLAIN), point_step=12), 'less data'),
        ('bearings', dataclasses.replace(foreign(PLAIN), point_step=0), 'less data'),
        ('bearings', dataclasses.replace(foreign(PLAIN), width=2**32 - 1), 'less data'),
        ('bearings', foreign(layout_of('x y z id'), id=[0, 1.5, 2]), 'whole number'),
        ('bearings', foreign(layout_of('x y z id'), id=[0, np.nan, 2]), 'whole number'),
        ('bearings', foreign(layout_of('x y z id', id='<i4'), id=[0, -1, 2]), 'whole number'),
        ('flow', foreign(PLAIN), 'field dt'),
        ('flow', foreign(FLOW, dt=[0.1, 0.1, 0.2]), 'one finite dt'),
        ('flow', foreign(FLOW, dt=np.nan), 'one finite dt'),
        ('estimate', foreign(FILTERED, sigma=np.nan), 'NaN'),
    ],
)
def test_refusals(reader, cloud, word):
    with pytest.raises(InputError, match=word):
        getattr(clouds, f'read_{reader}')(cloud)
