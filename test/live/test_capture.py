"""Videos and streams as a live source."""

import contextlib
import time

import cv2
import numpy as np
import pytest

from bearing_eqf.health import Health, InputError
from bearing_eqf.live.capture import Capture, driver_age
from bearing_eqf.live.source import Source
from streams import Stream
from threads import running


def numbered(index):
    return np.full((48, 64, 3), 4 * (index % 60), np.uint8)


def number_of(frame):
    return round(frame.bgr.mean() / 4)


@pytest.fixture(autouse=True)
def own_options(monkeypatch):
    """A stream's options must not reach the tests that read files in this process."""
    monkeypatch.setenv('OPENCV_FFMPEG_CAPTURE_OPTIONS', '')
    monkeypatch.delenv('OPENCV_FFMPEG_CAPTURE_OPTIONS')


@contextlib.contextmanager
def reading(text, health):
    capture = Capture(Source.parse(text), health)
    with running(capture.read):
        yield capture


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_video_is_stamped_at_its_own_pace_and_starts_again(tmp_path):
    video = cv2.VideoWriter(str(tmp_path / 'a.avi'), cv2.VideoWriter_fourcc(*'MJPG'), 20, (64, 48))
    for index in range(15):
        video.write(numbered(index))
    video.release()
    health = Health()
    with reading(str(tmp_path / 'a.avi'), health) as capture:
        frames = [capture.take(30) for _ in range(20)]
    steps, gaps = np.diff([(number_of(f), f.stamp_ns * 1e-9) for f in frames], axis=0).T
    assert steps.min() < 0 < gaps.min()
    assert np.median(gaps / steps) == pytest.approx(0.05, rel=0.05)
    assert not health.problems


def test_a_stream_does_not_queue_up_and_is_opened_again(capfd):
    health = Health()
    with Stream(numbered) as stream, reading(stream.url, health) as capture:
        first = capture.take(30)
        wait_until(lambda: len(stream.sent) > number_of(first) + 15)
        assert number_of(capture.take(30)) > number_of(first) + 2
        stream.is_up = False
        wait_until(lambda: 'source.lost' in health.problems)
        stream.is_up, back_ns = True, time.time_ns()
        capture.take(0)
        assert capture.take(30).stamp_ns > back_ns
    assert 'secret' not in str(health.problems) + ''.join(capfd.readouterr())


def test_a_stream_that_cannot_be_opened_is_named_without_its_password(capfd):
    with Stream(numbered) as stream, pytest.raises(InputError, match='Check the address') as caught:
        stream.is_up = False
        Capture(Source.parse(stream.url), Health())
    assert 'secret' not in str(caught.value) + ''.join(capfd.readouterr())


@pytest.mark.parametrize(
    ('text', 'words'),
    [
        ('987', '/dev/video987 does not exist'),
        ('ftp://me:se@cret@host/a', 'ftp://host is no RTSP'),
        ('me:secret@host/a', 'Begin a URL'),
        (__file__, 'Give a video'),
    ],
)
def test_a_bad_source_gets_its_cause_and_remedy(text, words):
    with pytest.raises(InputError, match=words) as caught:
        Capture(Source.parse(text), Health())
    assert 'cret' not in str(caught.value)


def test_a_drivers_stamp_is_used_only_on_the_monotonic_clock():
    assert driver_age(499.97, 500) == pytest.approx(0.03)
    assert driver_age(0, 500) == driver_age(1.7e9, 500) == 0
