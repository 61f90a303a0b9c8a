"""A slow gyro, and a lens that zooms."""

import dataclasses

import cv2
import numpy as np
import pytest

from bearing_eqf import Camera, Config, Frame, Pipeline
from bearing_eqf.detectors.external import PixelDetections
from bearing_eqf.geometry import sphere
from bearing_eqf.recordings import messages
from bearing_eqf.sim.simulator import GyroSample
from benchmarks.recorder import Recorder
from flights import Flight

MS = 10**6


@pytest.mark.parametrize('every', [20, 50, 100], ids=['10 Hz', '4 Hz', '2 Hz'])
def test_a_slow_gyro_is_named_and_does_no_worse_than_none(every):
    flight, bare = Flight(duration=3), Flight({'imu.enabled': False}, duration=3).play()
    samples = [item for item in flight.items if isinstance(item, GyroSample)]
    kept = {sample.stamp_ns for sample in samples[::every]}
    flight.items = [i for i in flight.items if not isinstance(i, GyroSample) or i.stamp_ns in kept]
    flight.play()
    assert f'{200 / every:g} Hz' in flight.problems['imu.slow'].message
    assert len(flight.between(1.5)[0]) == len(bare.between(1.5)[0])
    assert flight.rms(1.5) < 1.1 * bare.rms(1.5)


def test_a_gap_does_not_make_a_gyro_slow():
    flight = Flight()
    gyro = [item for item in flight.items if isinstance(item, GyroSample)]
    gone = {id(sample) for sample in gyro[100:118]}
    flight.items = [item for item in flight.items if id(item) not in gone]
    assert list(flight.play().problems) == ['imu.gap']


class Zoom(Flight):
    """The default scene through a lens that zooms in by 15 % a second, and says so."""

    def __init__(self, parameters):
        super().__init__(parameters)
        self.pipeline = Pipeline(self.pipeline.config)
        self.counts = self.pipeline.health.counts
        self.play(self._zoomed)

    def _zoomed(self, frame):
        wide, factor = self.simulator.camera, 1 + 0.15 * self.time(frame.stamp_ns)
        camera = dataclasses.replace(wide, fx=factor * wide.fx, fy=factor * wide.fy)
        self.pipeline.cameras.on_info(messages.camera_info_message(frame.stamp_ns, camera, 'eye'))
        scaling = cv2.getRotationMatrix2D((wide.cx, wide.cy), 0, factor)
        return Frame(frame.stamp_ns, cv2.warpAffine(frame.gray, scaling, frame.gray.shape[::-1]))


def test_flow_survives_a_zoom():
    zoom = Zoom({'detector.max_rate': 1.5})
    assert zoom.counts['flow measured'] > 0.9 * 4 * 59
    assert zoom.rms() < 0.15


def test_late_pixels_go_through_the_lens_of_their_own_image():
    config = Config().updated({'detector.type': 'external', 'imu.enabled': False})
    recorder = Recorder()
    pipeline, measured = Pipeline(config, listener=recorder), recorder.measured
    lenses = [Camera.from_field_of_view(640, 480, degrees) for degrees in (80, 60, 40)]
    for index, lens in enumerate(lenses):
        pipeline.cameras.on_info(
            messages.camera_info_message((1000 + 100 * index) * MS, lens, 'eye')
        )
    pixel = np.array([[600.0, 100.0]])
    pipeline.add_pixels(PixelDetections(1100 * MS, pixel))
    assert sphere.angle(measured[0].directions, lenses[1].unproject(pixel)) < 1e-9
