import cv2
import numpy as np
import pytest

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Bearings, Estimate, Flow, Status
from bearing_eqf.pipeline.overlay import STATUS_COLORS, draw_overlay
from bearing_eqf.report.video import OverlayVideo

CAMERA = Camera(640, 480, 400, 400, 320, 240)
FRAME = Frame(0, np.zeros((480, 640), np.uint8), np.zeros((480, 640, 3), np.uint8))
AHEAD = np.array([[0.0, 0.0, 1.0]])
ONE = np.array([7])


def estimate_of(directions, sigma, status=Status.DETECTED):
    ones = np.ones(len(directions), int)
    return Estimate(0, 7 * ones, directions, 0 * directions, sigma * ones, 0 * ones, status * ones)


def drawn(**parts):
    """Left, top, right and bottom of all that is drawn besides the legend."""
    changed = (draw_overlay(FRAME, CAMERA, **parts) != draw_overlay(FRAME, CAMERA)).any(axis=2)
    y, x = np.nonzero(changed)
    return x.min(), y.min(), x.max(), y.max()


@pytest.mark.parametrize('status', Status)
def test_the_ellipse_is_the_95_percent_region_in_the_colour_of_the_status(status):
    estimate = estimate_of(AHEAD, 0.1, status)
    radius = 400 * np.tan(0.1 * np.sqrt(5.991))
    box = 320 - radius, 240 - radius, 320 + radius, 240 + radius
    assert drawn(estimate=estimate) == pytest.approx(box, abs=2)
    assert tuple(draw_overlay(FRAME, CAMERA, estimate=estimate)[240, 320]) == STATUS_COLORS[status]
    assert not FRAME.bgr.any()


def test_detections_and_flow_are_drawn_where_they_are():
    measured = Bearings(0, ONE, CAMERA.unproject([100, 50]))
    assert drawn(measured=measured) == pytest.approx((95, 45, 105, 55), abs=2)
    left, _, right, _ = drawn(flow=Flow(0, 1, ONE, AHEAD, np.array([[1.0, 0, 0]])))
    assert (left, right) == pytest.approx((320, 360), abs=2)


@pytest.mark.filterwarnings('error')
@pytest.mark.parametrize('rays', [np.zeros((0, 3)), np.array([[0, 0, -1], [1, 0, 1e-12]])])
def test_features_out_of_view_draw_nothing(rays):
    gray, ids = Frame(0, FRAME.gray), np.arange(len(rays))
    parts = Bearings(0, ids, rays), Flow(0, 1, ids, rays, 0 * rays), estimate_of(rays, 0.2)
    assert np.array_equal(draw_overlay(gray, CAMERA, *parts), draw_overlay(gray, CAMERA))


def played(path, seconds, shape=(49, 65, 3)):
    """Write image n with brightness 5 n. Returns the rate, and which image each frame shows."""
    video = OverlayVideo(path)
    for n, moment in enumerate(seconds):
        video.add(round(moment * 1e9), np.full(shape, 5 * n + 20, np.uint8))
    video.close()
    capture, levels = cv2.VideoCapture(str(path)), []
    while (frame := capture.read()[1]) is not None:
        levels.append(frame.mean())
    return capture.get(cv2.CAP_PROP_FPS), [round((level - levels[0]) / 5) for level in levels]


def test_video_keeps_time_through_jitter_and_a_gap(tmp_path):
    slots = np.r_[0:20, 30:40]
    jitter = np.random.default_rng(0).uniform(-0.001, 0.001, len(slots))
    rate, shown = played(tmp_path / 'a.mp4', slots / 20 + jitter)
    assert rate == 20
    assert shown == [*range(20), *[19] * 10, *range(20, 30)]


def test_video_drops_frames_that_come_faster(tmp_path):
    rate, shown = played(tmp_path / 'a.mp4', np.r_[np.arange(10) / 10, 1 + np.arange(30) / 30])
    assert len(shown) / rate == pytest.approx(2, abs=0.15)


def test_video_cuts_out_jumps_of_the_clock(tmp_path):
    run = np.arange(10) / 10
    assert played(tmp_path / 'a.mp4', np.r_[run, run, run + 1e8])[1] == list(range(30))


def test_short_empty_and_unwritable_videos(tmp_path):
    assert played(tmp_path / 'one.mp4', [0])[1] == [0]
    OverlayVideo(tmp_path / 'none.mp4').close()
    assert not (tmp_path / 'none.mp4').exists()
    with pytest.raises(InputError, match='Cannot write'):
        played(tmp_path / 'missing' / 'a.mp4', [0])
