"""What real detectors do to their boxes and tags."""

import numpy as np

from bearing_eqf import Camera
from bearing_eqf.detectors.base import Detections
from bearing_eqf.detectors.cleaning import BoxCleaner, distinct_boxes, nearest_tags
from bearing_eqf.health import Health

LENS = Camera.from_field_of_view(640, 480, 70)


class Expected:
    def __init__(self, ids, pixels):
        self.ids, self.pixels = np.array(ids), np.array(pixels, float)


def cleaned(cleaner, box, expected_at, health=None):
    found = Detections(np.array([0]), np.array([box[:2]], float), None, np.array([box[2:]], float))
    result = cleaner.clean(found, Expected([0], [expected_at]), LENS, health or Health())
    return np.hstack([result.pixels, result.sizes]).tolist()


def test_one_object_under_two_classes_is_one_box_and_a_neighbour_is_another():
    boxes = np.array([[100, 100, 60, 40], [101, 100, 62, 40], [130, 100, 60, 40]], float)
    assert distinct_boxes(boxes).tolist() == [True, False, True]


def test_a_box_that_the_edge_cuts_keeps_its_shape():
    cleaner = BoxCleaner()
    cleaned(cleaner, [300, 400, 40, 100], [300, 400])
    assert cleaned(cleaner, [300, 449, 40, 60], [300, 469]) == [[300, 469, 40, 100]]


def test_a_repeated_box_is_refused_only_while_the_target_moves():
    cleaner, health, box = BoxCleaner(), Health(), [300, 200, 40, 40]
    assert all(cleaned(cleaner, box, [300, 200], health) for _ in range(5))
    assert not health.problems
    assert [cleaned(cleaner, box, [320, 200], health) for _ in range(3)] == [[]] * 3
    assert 'detections.repeated' in health.problems


def test_of_two_tags_with_one_id_the_followed_one_comes_first():
    ids, pixels = np.tile(np.arange(4), 2), np.repeat([[500.0, 100], [100, 100]], 4, axis=0)
    rows = nearest_tags(ids, pixels, Expected(range(4), pixels[4:]), Health())
    assert rows[:4].tolist() == [4, 5, 6, 7]
