"""A video link that repeats its last picture."""

import numpy as np

from bearing_eqf import Frame
from flights import Flight

MS = 10**6


def test_a_frozen_picture_is_named_and_not_followed_until_the_video_is_back():
    flight, last = Flight(duration=3), []

    def edit(frame):
        if not 1 <= flight.time(frame.stamp_ns) < 2:
            last[:] = [frame.gray]
        return Frame(frame.stamp_ns, last[0].copy())

    flight.play(edit)
    assert flight.problems['image.frozen'].error
    assert not [seen for seen in flight.measured if 1 <= flight.time(seen.stamp_ns) < 2]
    errors, sigmas, _ = flight.between(1, 2)
    assert np.mean(errors < 2.45 * sigmas) > 0.9
    assert flight.rms(2.3) < 0.1


def test_a_still_scene_without_noise_is_not_frozen_whatever_the_bias():
    still = {'shake': 0, 'camera_motion': 0, 'target_motion': 0, 'pixel_noise': 0}
    flight = Flight(duration=1, gyro_bias=(0.08, -0.08, 0.05), **still)
    frames = [item for item in flight.items if isinstance(item, Frame)]
    assert np.array_equal(frames[0].gray, frames[-1].gray)
    assert len(flight.play().measured) == len(frames)
    assert not flight.problems
