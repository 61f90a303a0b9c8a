"""A pad is followed when its corners have left the image, and only while it is there."""

import numpy as np

from bearing_eqf import Frame
from bearing_eqf.sim.simulator import Simulator
from flights import Flight

PAD = {'target.markers': [7, 0.3, 0.0, 0.0]}
STEADY = {'shake': 0.1, 'camera_motion': 0.02, 'target_motion': 0, 'distance': 0.7}


def descent():
    """The camera sinks to 0.2 m, where the marker is over a third larger than the image."""
    flight = Flight(PAD, duration=0.1, **STEADY)
    scenario = flight.simulator.scenario
    flight.simulator = Simulator(type(scenario)(**vars(scenario) | {'duration': 2.5}))
    flight.simulator.command((0, 0, 0.2), (0, 0, 0))
    flight.items = (item for _, item in flight.simulator.events())
    return flight


def corner_errors(flight, since):
    return np.degrees(
        [
            np.linalg.norm(
                seen.directions - flight.simulator.truth(seen.stamp_ns).directions, axis=1
            )
            for seen in flight.measured
            if len(seen.ids) and flight.time(seen.stamp_ns) > since
        ]
    )


def test_the_corners_are_found_outside_the_image():
    flight = descent().play()
    camera, last = flight.simulator.camera, flight.measured[-1]
    assert not camera.contains(camera.project(last.directions)).any()
    assert all(len(seen.ids) == 4 for seen in flight.measured)
    assert corner_errors(flight, 1.5).max() < 1
    assert flight.pipeline.primary.target().position[2] < 0.25


def test_nothing_is_found_once_something_else_fills_the_view():
    flight = descent()
    flight.play(
        lambda frame: (
            Frame(frame.stamp_ns, frame.gray[::-1].copy())
            if flight.time(frame.stamp_ns) > 2
            else frame
        )
    )
    assert len(corner_errors(flight, 1.8)) and not len(corner_errors(flight, 2))
