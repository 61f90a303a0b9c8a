import numpy as np
import pytest

from bearing_eqf.formats import cdr
from bearing_eqf.formats.transforms import StaticTransforms
from bearing_eqf.geometry import so3
from bearing_eqf.recordings import messages
from bearing_eqf.recordings.messages import static_transform_message

A, B, C = np.random.default_rng(0).normal(size=(3, 4))
A, B, C = (q / np.linalg.norm(q) for q in (A, B, C))


def tree(*edges):
    transforms = StaticTransforms()
    for edge in edges:
        transforms.add(static_transform_message(*edge))
    return transforms


def test_the_optical_frame_looks_along_the_body_s_x():
    transforms = tree(('body', 'optical', (-0.5, 0.5, -0.5, 0.5)))
    np.testing.assert_allclose(transforms.rotation('optical', 'body') @ [1, 0, 0], [0, 0, 1])
    np.testing.assert_allclose(transforms.rotation('body', 'optical') @ [1, 0, 0], [0, -1, 0])


def test_chains_through_a_common_ancestor():
    transforms = tree(('/base', 'imu', A), ('mount', '/camera', C), ('base', 'mount', B))
    a, b, c = so3.from_quaternion_xyzw([A, B, C])
    np.testing.assert_allclose(transforms.rotation('camera', '/imu'), (b @ c).T @ a, atol=1e-12)
    np.testing.assert_array_equal(transforms.rotation('other', '/other'), np.eye(3))
    assert transforms.rotation('camera', 'other') is None
    assert transforms.rotation('', '') is None


def test_the_newest_transform_holds_and_loops_end():
    transforms = tree(('a', 'b', A), ('a', 'b', B), ('b', 'c', C), ('c', 'a', A), ('b', 'b', A))
    assert transforms.rotation('a', 'elsewhere') is None
    np.testing.assert_allclose(transforms.rotation('a', 'b'), so3.from_quaternion_xyzw(B))


@pytest.mark.parametrize('w', [0, np.nan, np.inf, 1e300, 2])
def test_bad_quaternions_are_left_out(w):
    assert tree(('a', 'b', (0, 0, 0, w))).rotation('a', 'b') is None


def test_a_pose_is_chained_through_a_common_parent_and_survives_its_message():
    transforms = StaticTransforms()
    quarter = [0, 0, 0.5**0.5, 0.5**0.5]
    for child, pose in (('arm', [1, 0, 0, *quarter]), ('camera', [1, 2, 0, 0, 0, 0, 1])):
        data = cdr.transform(5, 'base', child, np.array(pose, float))
        transforms.add(messages.TYPESTORE.deserialize_cdr(data, 'tf2_msgs/msg/TFMessage'))
    assert transforms.pose('arm', 'camera')[:3, 3] == pytest.approx([2, 0, 0])
