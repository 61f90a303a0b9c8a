"""A camera that nobody has calibrated."""

import math

import numpy as np
import pytest

from bearing_eqf import Camera, Config, Frame, Pipeline
from bearing_eqf.config.files import parse_parameter_file
from bearing_eqf.geometry import sphere
from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.lens import with_assumed_lens
from bearing_eqf.sim.simulator import GyroSample
from flights import Flight

SIZED = {'target.width': 0.3, 'target.height': 0.3}


def test_no_range_is_given_until_the_lens_is_measured_and_then_it_is_saved():
    flight = Flight(duration=6)
    pipeline = Pipeline(Config().updated(flight.simulator.parameters() | SIZED))
    pipeline.cameras.expects_info = False
    has_range = {True: set(), False: set()}
    for item in flight.items:
        if isinstance(item, GyroSample):
            pipeline.add_gyro(item.stamp_ns, item.rate)
        elif isinstance(item, Frame):
            pipeline.add_image(item)
        if (estimate := pipeline.poll()) and (target := pipeline.primary.target()):
            found = estimate.range is not None, target.position is not None
            has_range[pipeline.is_lens_assumed].add(found)
    assert has_range[True] == {(False, False)}
    assert (True, True) in has_range[False]
    true = flight.simulator.camera
    saved = parse_parameter_file(pipeline.mounting.parameter_file(), 'the saved rig')
    # The lens is distorted, so the best pinhole lies between those for its centre and its edges.
    edges = sphere.angle(*true.unproject([(0, true.cy), (true.width - 1, true.cy)]))
    centre = 2 * math.atan(true.width / 2 / true.fx)
    assert centre < math.radians(saved['camera.field_of_view']) < edges
    findings = pipeline.mounting.findings
    assert Findings.from_json(findings.to_json(1))[0].field_of_view == findings.field_of_view


@pytest.mark.parametrize('degrees', [45, 100])
def test_sigma_covers_the_error_of_an_assumed_lens(degrees):
    pixels = [(0, 0), (100, 240), (330, 250), (500, 400)]
    assumed, true = (
        Camera.from_field_of_view(640, 480, d).unproject(pixels) for d in (70, degrees)
    )
    estimate = Flight().play().pipeline.observer.estimate().changed(directions=assumed)
    assert np.all(sphere.angle(assumed, true) < 2.45 * with_assumed_lens(estimate).sigma)
