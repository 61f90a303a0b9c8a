from types import SimpleNamespace as Fields

import numpy as np
import pytest

from bearing_eqf import Camera, Config
from bearing_eqf.config.detector import DetectorSettings, ExternalSettings
from bearing_eqf.detectors.association import Associator
from bearing_eqf.detectors.base import Expected
from bearing_eqf.detectors.external import ExternalDetector, PixelDetections
from bearing_eqf.formats.detections import read_detections
from bearing_eqf.health import Health, InputError

LENS = Camera.from_field_of_view(640, 480, 70)
PERIOD_NS = 200_000_000


def expecting(pixels=(), sigma=0.1):
    pixels = np.reshape(pixels, (-1, 2))
    return Expected(np.arange(len(pixels)), pixels, np.full(len(pixels), sigma))


def message(**fields):
    return Fields(header=Fields(stamp=Fields(sec=2, nanosec=5)), **fields)


def points(*pixels):
    return [Fields(x=x, y=y) for x, y in pixels]


def new_box(x, name, score, track=''):
    result = Fields(hypothesis=Fields(class_id=name, score=score))
    return Fields(bbox=Fields(center=Fields(position=Fields(x=x, y=9))), results=[result], id=track)


def old_box(x, name, score):
    return Fields(bbox=Fields(center=Fields(x=x, y=9)), results=[Fields(id=int(name), score=score)])


@pytest.mark.parametrize('predicted', [True, False])
def test_two_noisy_targets_pass_each_other_among_outliers(predicted):
    rng, associator = np.random.default_rng(0), Associator()
    for step in range(30):
        truth = np.array([[20.0 * step, 200], [600 - 20.0 * step, 230]])
        pixels = truth + rng.normal(0, 3, (2, 2))
        order = rng.permutation(2) if step else np.arange(2)
        listed = np.vstack([pixels[order], rng.uniform(0, 600, (int(step % 4 == 3), 2))])
        expected = expecting(truth if predicted and step else ())
        ids = associator.assign(step * PERIOD_NS, listed, expected)
        assert ids.tolist() == [*order, -1][: len(listed)]


def test_a_lone_target_keeps_its_id_however_it_moves():
    rng, associator, last = np.random.default_rng(1), Associator(), ()
    for step in (0, 1, 2, 50, 51, 3, 4):
        pixels = rng.uniform(0, 700, (1, 2))
        assert associator.assign(step * PERIOD_NS, pixels, expecting(last)).tolist() == [0]
        last = pixels if step % 2 == 0 else ()


def test_ids_stay_bounded_and_distinct():
    rng, associator, used = np.random.default_rng(2), Associator(3), set()
    for step in range(50):
        ids = associator.assign(step * PERIOD_NS, rng.uniform(0, 500, (step % 7, 2)), expecting())
        assert len(set(ids[ids >= 0])) == (ids >= 0).sum()
        used |= set(ids[ids >= 0])
    assert used == {0, 1, 2}


def test_track_names_win_over_distance():
    detector = ExternalDetector(DetectorSettings())
    for a, b in ((10, 500), (500, 10)):
        boxes = [new_box(a, 'car', 0.9, 'a'), new_box(b, 'car', 0.8, 'b')]
        found = detector.identify(
            read_detections(message(detections=boxes)), expecting(), LENS, Health()
        )
        assert found.pixels[:, 0].tolist() == [a, b]


@pytest.mark.parametrize('box', [new_box, old_box])
def test_boxes_are_filtered_and_listed_best_first(box):
    boxes = [box(1, '3', 0.6), box(2, '4', 0.9), box(3, '3', 0.2), box(4, '5', 0.8)]
    settings = ExternalSettings(classes='3, 5', min_score=0.5)
    found = read_detections(message(detections=boxes), settings)
    assert (found.stamp_ns, found.pixels.tolist()) == (2_000_000_005, [[4, 9], [1, 9]])


def test_tags_take_the_order_and_origin_of_opencv():
    tag = Fields(id=2, decision_margin=50, corners=points((90, 30), (30, 30), (30, 90), (90, 90)))
    found = read_detections(message(detections=[tag]))
    assert found.ids.tolist() == [8, 9, 10, 11]
    assert found.pixels.tolist() == [[29.5, 29.5], [89.5, 29.5], [89.5, 89.5], [29.5, 89.5]]


def test_the_meanings_of_a_polygon():
    polygon = message(polygon=Fields(points=points((0, 0), (4, 0), (4, 2), (0, 2))))
    assert read_detections(polygon).ids is None
    assert read_detections(polygon, ExternalSettings(polygon='outline')).pixels.tolist() == [[2, 1]]
    assert read_detections(polygon, ExternalSettings(polygon='corners')).ids.tolist() == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize('fields', [{'point': Fields(x=np.nan, y=1)}, {'pose': None}])
def test_unusable_messages_are_refused(fields):
    with pytest.raises(InputError, match='Publish'):
        read_detections(message(**fields))


def test_outlines_and_boxes_have_a_size_and_a_turned_box_that_of_its_hull():
    polygon = message(polygon=Fields(points=points((0, 0), (4, 0), (3, 2))))
    assert read_detections(polygon, ExternalSettings(polygon='outline')).sizes.tolist() == [[4, 2]]
    box = new_box(50, 'car', 0.9)
    box.bbox.size_x, box.bbox.size_y, box.bbox.center.theta = 40, 10, np.pi / 2
    assert read_detections(message(detections=[box])).sizes[0] == pytest.approx([10, 40])


def test_a_child_and_an_adult_at_one_place_are_told_apart_by_size():
    associator, sizes = Associator(), np.array([[30.0, 80], [60, 170]])
    associator.assign(0, np.array([[100.0, 100], [104, 100]]), expecting(), sizes=sizes)
    crossed = np.array([[104.0, 100], [100, 100]])
    expected = expecting([[100, 100], [104, 100]], 2)
    assert associator.assign(PERIOD_NS, crossed, expected, sizes=sizes).tolist() == [0, 1]


def test_in_a_crowd_a_new_object_does_not_get_the_id_of_a_hidden_target():
    associator, sizes = Associator(), np.full((2, 2), 50.0)
    known, later = np.array([[100.0, 100], [300, 100]]), np.array([[100.0, 100], [700, 400]])
    given = [
        associator.assign(step * PERIOD_NS, pixels, expecting(known[: 2 * step], 3), sizes=sizes)
        for step, pixels in enumerate([known, known, later, later])
    ]
    assert [ids.tolist() for ids in given] == [[0, 1], [0, 1], [0, -1], [0, 2]]


@pytest.mark.parametrize(('name', 'label', 'shown'), [('15', '15', [0]), ('cat', '15', [0, 1])])
def test_an_id_that_is_really_the_class_mixes_up_nothing(name, label, shown):
    detector, places = ExternalDetector(DetectorSettings()), [50, 400]
    for step, rows in enumerate([shown, [1], [0], [1], [0]]):
        found = read_detections(
            message(detections=[new_box(places[row], name, 0.9, label) for row in rows])
        )
        found = PixelDetections(step * PERIOD_NS, found.pixels, labels=found.labels)
        expected = expecting([(x, 9) for x in places])
        assert detector.identify(found, expected, LENS, Health()).ids.tolist() == rows


@pytest.mark.parametrize(('classes', 'kept'), [(['car', 'person'], [1, 2]), (7, [3]), ([7], [3])])
def test_classes_may_be_a_list_or_a_number(classes, kept):
    boxes = [new_box(n + 1, name, 0.9 - n / 10) for n, name in enumerate(['person', 'car', '7'])]
    settings = Config().updated({'detector.external.classes': classes}).detector.external
    assert read_detections(message(detections=boxes), settings).pixels[:, 0].tolist() == kept
