import cv2
import numpy as np
import pytest

from bearing_eqf.camera.frame import Frame
from bearing_eqf.config import Config
from bearing_eqf.detectors import features_per_target, make_detector
from bearing_eqf.detectors.base import Expected
from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.health import InputError
from bearing_eqf.sim.targets import poster_image

NOTHING = Expected(np.zeros(0, int), np.zeros((0, 2)), np.zeros(0))
SQUARE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2


def settings(kind, **values):
    named = {f'detector.{kind}.{name}': value for name, value in values.items()}
    return Config().updated({'detector.type': kind, **named}).detector


def detector(kind, **values):
    return make_detector(settings(kind, **values))


def quad(x, y, side, angle=0.3):
    return (x + 1j * y + side * np.exp(1j * angle) * SQUARE).view(float).reshape(4, 2)


def marker(number, name='DICT_4X4_50'):
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
    draw = getattr(cv2.aruco, 'generateImageMarker', None) or cv2.aruco.drawMarker
    return draw(dictionary, number, 40 * (dictionary.markerSize + 2))


def scene(*placed, blur=0.8):
    """Pictures with their outer corners at the given pixels, rendered three times finer."""
    fine = np.full((1080, 1440), 255, np.uint8)
    for picture, corners in placed:
        outline = quad(0.5, 0.5, 1, 0) * picture.shape[::-1] - 0.5
        warp = cv2.getPerspectiveTransform(np.float32(outline), np.float32(3 * corners + 1))
        fine = np.minimum(fine, cv2.warpPerspective(picture, warp, (1440, 1080), borderValue=255))
    image = cv2.resize(fine, (480, 360), interpolation=cv2.INTER_AREA)
    noise = np.random.default_rng(0).normal(30, 1.5, image.shape)
    return (0.75 * cv2.GaussianBlur(image, (0, 0), blur) + noise).astype(np.uint8)


def see(finder, image, time=0.0, expected=NOTHING):
    gray, bgr = (image, None) if image.ndim == 2 else (image[..., 1].copy(), image)
    return finder.detect(Frame(round(time * 1e9), gray, bgr), expected)


@pytest.mark.parametrize('name', ['DICT_4X4_50', 'DICT_APRILTAG_36h11'])
@pytest.mark.parametrize(('side', 'blur'), [(32, 0.6), (80, 1.5), (200, 1.0)])
def test_marker_corners_are_accurate_in_the_whole_image_and_in_a_window(name, side, blur):
    corners = quad(240.3, 180.6, side, 2.0)
    finder, image = detector('aruco', dictionary=name), scene((marker(7, name), corners), blur=blur)
    for time in (0.0, 0.03):
        found = see(finder, image, time)
        assert found.ids.tolist() == [28, 29, 30, 31]
        assert np.abs(found.pixels - corners).max() < 0.35


def test_a_followed_marker_costs_one_small_window(monkeypatch):
    finder, image = detector('aruco'), scene((marker(1), quad(200, 200, 60)))
    see(finder, image)
    sizes, find = [], MarkerDecoder.find
    monkeypatch.setattr(MarkerDecoder, 'find', lambda *a: sizes.append(a[1].size) or find(*a))
    assert len(see(finder, image, 0.03).ids) == 4
    assert sum(sizes) < 0.15 * image.size


@pytest.mark.parametrize('later', [11.0, 3.0])
def test_a_new_marker_is_found_after_the_period_or_a_jump_back(later):
    first, second = (marker(1), quad(100, 100, 50)), (marker(2), quad(380, 250, 50))
    finder = detector('aruco')
    see(finder, scene(first), 10.0)
    assert len(see(finder, scene(first, second), 10.1).ids) == 4
    assert len(see(finder, scene(first, second), later).ids) == 8


def test_a_marker_that_went_missing_is_sought_sooner_than_a_new_one():
    finder, staying = detector('aruco'), (marker(3), quad(100, 100, 60))
    assert len(see(finder, scene(staying, (marker(5), quad(380, 100, 60)))).ids) == 8
    assert len(see(finder, scene(staying), 0.05).ids) == 4
    elsewhere = scene(staying, (marker(5), quad(200, 280, 60)))
    assert len(see(finder, elsewhere, 0.1).ids) == 4
    assert len(see(finder, elsewhere, 0.31).ids) == 8


def test_a_wrong_prediction_costs_no_marker():
    finder, image = detector('aruco'), scene((marker(0), quad(100, 100, 50)))
    for step, x in enumerate((100, 400, -1e7)):
        expected = Expected(np.arange(4), quad(x, 280, 50), np.ones(4))
        assert len(see(finder, image, 0.03 * step, expected).ids) == 4


def test_of_two_copies_the_followed_one_is_kept():
    near, far = (marker(3), quad(100, 100, 70)), (marker(3), quad(380, 250, 50))
    finder = detector('aruco', search_period=0)
    assert np.allclose(see(finder, scene(near, far)).pixels, near[1], atol=0.5)
    assert not len(see(finder, scene(far), 0.03).ids)
    assert np.allclose(see(finder, scene(far), 2.0).pixels, far[1], atol=0.5)


def test_only_listed_markers_are_reported():
    image = scene((marker(1), quad(100, 100, 50)), (marker(2), quad(380, 250, 50)))
    assert see(detector('aruco', ids=[2]), image).ids.tolist() == [8, 9, 10, 11]


def test_a_real_tag_is_found_in_nearly_every_frame(data):
    video = cv2.VideoCapture(str(data / 'videos' / 'tag16h5_rotor.mp4'))
    finder = detector('aruco', dictionary='DICT_APRILTAG_16h5')
    grays = (cv2.cvtColor(video.read()[1], cv2.COLOR_BGR2GRAY) for _ in range(100))
    ids = [number for k, gray in enumerate(grays) for number in see(finder, gray, k / 21).ids]
    assert set(ids) == {92, 93, 94, 95}
    assert len(ids) >= 4 * 95


def discs(*circles):
    image = np.full((200, 300, 3), 120, np.uint8)
    for x, y, radius, color in circles:
        cv2.circle(image, (x, y), radius, color, -1)
    return image


def test_red_wraps_and_other_colours_and_specks_are_left_out():
    image = discs(
        (50, 60, 15, (40, 0, 220)),
        (150, 90, 8, (0, 40, 220)),
        (250, 50, 20, (0, 220, 0)),
        (200, 150, 1, (0, 0, 220)),
    )
    found = see(detector('color', max_targets=5), image)
    assert np.allclose(found.pixels, [(50, 60), (150, 90)], atol=0.05)
    assert found.sigma[0] > found.sigma[1]


def test_a_larger_blob_does_not_take_the_id():
    finder, red = detector('color'), (0, 0, 220)
    see(finder, discs((50, 60, 8, red)))
    both = see(finder, discs((54, 60, 8, red), (220, 120, 30, red)), 0.03)
    assert np.allclose(both.pixels, [(54, 60)], atol=0.05)
    assert not len(see(finder, discs((220, 120, 30, red)), 0.06).ids)


def test_colour_needs_a_colour_camera():
    with pytest.raises(InputError, match='grey'):
        see(detector('color'), np.zeros((20, 20), np.uint8))


@pytest.fixture
def poster(tmp_path):
    picture = cv2.cvtColor(poster_image(), cv2.COLOR_BGR2GRAY)
    cv2.imwrite(str(tmp_path / 'poster.png'), picture)
    return picture, str(tmp_path / 'poster.png')


def test_a_template_is_found_at_any_scale_and_angle_and_not_when_absent(poster):
    picture, file = poster
    finder = detector('template', file=file)
    for corners in (quad(120, 110, 90, 1.0), quad(250, 180, 250, 3.0), quad(400, 200, 200, -2)):
        found = see(finder, scene((picture, corners)))
        assert found.ids.tolist() == [0, 1, 2, 3]
        assert (np.abs(found.pixels - corners).max(1) < np.minimum(3 * found.sigma, 1.5)).all()
        assert not len(see(finder, scene((picture[::-1].copy(), corners))).ids)


def test_a_box_takes_the_template_from_the_first_image_with_detail(poster):
    finder = detector('template', box=[100, 80, 160, 160])
    with pytest.raises(InputError, match='detail'):
        see(finder, np.zeros((360, 480), np.uint8))
    for corners in (quad(179.5, 159.5, 160, 0), quad(300, 200, 190, 1)):
        assert np.allclose(see(finder, scene((poster[0], corners))).pixels, corners, atol=0.7)


@pytest.mark.parametrize('shape', [(1, 1), (2, 300), (300, 3), (16, 16), (120, 160)])
def test_odd_frames_give_nothing(shape, poster):
    corners = quad(150, 150, 150)
    for finder, first in (
        (detector('aruco'), scene((marker(0), corners))),
        (detector('template', file=poster[1]), scene((poster[0], corners))),
        (detector('color'), discs((50, 60, 8, (0, 0, 220)))),
    ):
        assert len(see(finder, first).ids)
        assert see(finder, np.zeros((*shape, 3), np.uint8), 0.03).pixels.shape == (0, 2)


@pytest.mark.parametrize(
    ('kind', 'values'),
    [
        ('aruco', {'dictionary': '4x4'}),
        ('aruco', {'ids': [50]}),
        ('color', {'area': [9, 2]}),
        ('template', {}),
        ('template', {'file': __file__}),
        ('template', {'box': [0, 0, 5, 5]}),
    ],
)
def test_bad_settings_name_their_parameter(kind, values):
    with pytest.raises(InputError, match=f'detector.{kind}.'):
        detector(kind, **values)


def test_external_has_no_image_detector_and_tags_have_four_features():
    assert detector('external') is None
    assert features_per_target(settings('external')) == 1
    assert features_per_target(settings('external', message='apriltag')) == 4
