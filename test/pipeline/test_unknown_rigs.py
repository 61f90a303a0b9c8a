"""The bearings of a rig that calibrates itself, has a rolling shutter, or disagrees."""

import dataclasses

import numpy as np
import pytest

from bearing_eqf import Config, Frame, Pipeline
from bearing_eqf.config.ibvs import IbvsSettings
from bearing_eqf.control.controller import Controller
from bearing_eqf.detectors.external import PixelDetections
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.sim.simulator import GyroSample
from flights import Flight

MS = 10**6
UNMOUNTED = {'imu.rotation_to_camera': []}


class Shifted(Flight):
    """The gyro's stamps are off by `offset_ms`. Outputs count from when they come, too."""

    def __init__(self, parameters=(), offset_ms=0, duration=6, **scenario):
        super().__init__(parameters, duration=duration, **scenario)
        self.estimates, self.times, self.felt = [], [], []
        for item in self.items:
            if isinstance(item, GyroSample):
                now_ns = item.stamp_ns
                self.pipeline.add_gyro(now_ns + offset_ms * MS, item.rate)
            elif isinstance(item, Frame):
                self.pipeline.add_image(item)
            if estimate := self.pipeline.poll():
                self._score(estimate)
                self.estimates.append(estimate)
                self.times.append(self.time(now_ns))
                if len(estimate.ids) == 4:
                    true = self.simulator.truth(now_ns).directions
                    self.felt.append(
                        (self.time(now_ns), sphere.angle(estimate.directions, true).max())
                    )


@pytest.mark.parametrize('offset_ms', [-47, 0, 300])
def test_the_gyro_is_taken_up_without_a_jump(offset_ms):
    flight, told = Shifted(UNMOUNTED, offset_ms), Shifted()
    first = next(e for e in flight.estimates if e.has_gyro)
    since = flight.time(first.stamp_ns)
    assert 0.5 < since < (4.5 if offset_ms else 1)  # the simulator's mount is nearly square
    assert all(len(e.ids) == 4 for e in flight.estimates[5:])
    errors, sigmas, _ = flight.between(since - 0.5, since + 0.5)
    assert errors.max() < 0.6 and np.mean(errors < 2.45 * sigmas) > 0.95
    measured = max(since + 0.5, 3.5)
    assert flight.rms(measured) < 1.5 * told.rms(measured)


@pytest.mark.parametrize('offset_ms', [-20, 47, 400])
def test_stamps_never_run_backwards_when_the_offset_changes(offset_ms):
    flight = Shifted(offset_ms=offset_ms)
    assert np.diff([e.stamp_ns for e in flight.estimates]).min() > 0
    times, errors = np.array(flight.felt).T
    assert np.diff(flight.times[100:]).max() < 0.04
    assert np.degrees(errors[times > 4.5].max()) < 0.3


def test_a_bias_leaves_the_velocity_and_the_bearing_does_not_notice():
    rest = {'camera_motion': 0, 'target_motion': 0}
    flight = Shifted(gyro_bias=(0.05, 0.05, -0.05), **rest)
    speeds = np.array([np.linalg.norm(e.velocity.mean(0)) for e in flight.estimates[20:]])
    assert speeds[100:300].mean() > 0.05
    assert speeds[-200:].mean() < 0.005
    assert flight.between(1)[0].max() < 0.12


@pytest.mark.parametrize('parameters', [{}, {'detector.max_rate': 3}], ids=['fast', 'slow'])
def test_a_rolling_shutter_is_corrected(parameters):
    scene = {'duration': 3, 'initial_rotation': (0.15, 0, 0), 'width': 752, 'height': 480}
    plain = Flight(parameters, **scene).play().rms(1)
    rolling = {**scene, 'readout_time': 0.03}
    assert Flight(parameters, **rolling).play().rms(1) < 1.5 * plain
    assert Flight(parameters | {'camera.readout_time': 0}, **rolling).play().rms(1) > 4 * plain


def test_and_it_is_estimated_if_nobody_knows():
    flight = Flight(duration=6, readout_time=0.03)
    flight.pipeline = Pipeline(Config(), flight.simulator.camera)
    assert flight.play().pipeline.mounting.rig.readout == pytest.approx(0.03, abs=0.002)
    assert flight.rms(4.5) < 0.08


@pytest.mark.parametrize('degrees', [15, 120])
def test_sigma_covers_a_wrong_rotation_or_the_gyro_is_dropped(degrees):
    true = so3.from_quaternion_xyzw(Flight().simulator.rotation_to_camera)
    wrong = so3.to_quaternion_xyzw(so3.exp(np.radians([0, degrees, 0])) @ true)
    flight = Shifted({'imu.rotation_to_camera': wrong})
    errors, sigmas, _ = flight.between(0.5)
    assert np.mean(errors < 2.45 * sigmas) > 0.85
    assert flight.problems['imu.disagrees'].error == (degrees > 90)
    assert flight.estimates[-1].has_gyro == (degrees < 90)


def test_without_a_gyro_nothing_is_fed_forward():
    estimate = Shifted(UNMOUNTED, duration=0.5).estimates[-1]
    controller = Controller(IbvsSettings(enabled=True, gain=0))
    assert not controller.command(estimate, estimate.stamp_ns).angular.any()
    with_gyro = dataclasses.replace(estimate, has_gyro=True)
    assert controller.command(with_gyro, estimate.stamp_ns).angular.any()


def felt_error(flight, items):
    """RMS against the truth at every instant, of the newest output that had come by then."""
    newest, errors = None, []
    for item in items:
        if isinstance(item, GyroSample):
            flight.pipeline.add_gyro(item.stamp_ns, item.rate)
        elif isinstance(item, Frame):
            flight.pipeline.add_image(item)
        elif flight.time(item.stamp_ns) > 1:
            errors.append(sphere.angle(newest.directions, item.everything.directions))
        newest = flight.pipeline.poll() or newest
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize('restamped', [False, True], ids=['own stamps', 'stamped on arrival'])
@pytest.mark.parametrize('size', [4, 10, 14, 20, 50, 100])
def test_a_gyro_that_comes_in_bundles_does_no_worse_than_none(size, restamped):
    flight, bare = Flight(duration=3), Flight({'imu.enabled': False}, duration=3)
    items, held = [], []
    for item in flight.items:
        (held if isinstance(item, GyroSample) else items).append(item)
        if len(held) == size:
            stamps = [item.stamp_ns + 20_000 * (n - size) for n in range(size)]
            items += map(GyroSample, stamps, (s.rate for s in held)) if restamped else held
            held = []
    assert felt_error(flight, items) < 1.1 * felt_error(bare, bare.items)
    if size >= 20:
        assert any('50 Hz or more' in problem.message for problem in flight.problems.values())


@pytest.mark.parametrize('factor', [1, 0.83, 1.4])
def test_a_detector_on_a_resized_image_is_named(factor):
    flight = Flight({'detector.type': 'external'}, duration=4)
    camera, rng = flight.simulator.camera, np.random.default_rng(0)
    centre = np.array([camera.cx, camera.cy])

    def detect(truth):
        seen_ns = truth.stamp_ns - 100 * MS
        if flight.time(seen_ns) >= 0 and not seen_ns % (100 * MS):
            pixels = camera.project(flight.simulator.truth(seen_ns).directions.mean(0))
            pixels = rng.normal(centre + factor * (pixels - centre), 1)
            flight.pipeline.add_pixels(
                PixelDetections(seen_ns, pixels, sizes=np.full((1, 2), 40.0))
            )

    flight.play(on_truth=detect)
    assert ('detections.scale' in flight.problems) == (factor != 1)
