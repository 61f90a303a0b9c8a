"""The running estimate finds a rig that the motion determines, and never a wrong one."""

import functools

import cv2
import numpy as np
import pytest

from bearing_eqf import Config, Frame, InputError, Pipeline
from bearing_eqf.config.files import parse_parameter_file
from bearing_eqf.formats.calibration import read_calibration
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import Health
from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.solver import collector
from bearing_eqf.rig.solver.model import USEFUL
from rig_scenes import BIAS, CAMERA, MOUNTING, STILL, WALL, Walk, degrees_between, waves

ROOM, SPIN, OTHER = Walk(), Walk(position=STILL), Walk(waves(7, 0.5))
REST, PAN = Walk(STILL, STILL), Walk(waves(3, (0, 0.5, 0)))
START_NS, RATE, SECONDS = 10**12, 20, 8


def given(rotation=MOUNTING):
    return {'imu.rotation_to_camera': so3.to_quaternion_xyzw(rotation)}


@functools.cache
def film(walk, seconds=SECONDS):
    return [walk.frame(index / RATE).gray for index in range(RATE * seconds)]


def rates_of(walk, seconds=SECONDS):
    return walk.raw_rates(np.arange(100 * seconds) / 100)


class Run:
    """Images at 20 Hz that come 30 ms late, and a gyro at 100 Hz, through a Pipeline."""

    def __init__(self, images, rates, parameters=(), offset=0.0, camera=CAMERA, listener=None):
        config = Config().updated({'detector.type': 'none', **dict(parameters)})
        self.pipeline = Pipeline(config, camera, Health(listener))
        self.weightless = []  # the times at which the gyro was only the clock
        self.mounting, self.problems = self.pipeline.mounting, self.pipeline.health.problems
        self.history = []  # the time, the rig in force and whether the gyro is used
        for tick, rate in enumerate(rates):
            now_ns = START_NS + tick * 10**7
            if rate is not None:
                self.pipeline.add_gyro(now_ns + round(offset * 1e9), rate)
            index, phase = divmod(tick - 3, 100 // RATE)
            if not phase and 0 <= index < len(images):
                self.pipeline.add_image(Frame(now_ns - 3 * 10**7, images[index]))
            self.pipeline.poll()
            self.weightless += [tick / 100] * (not self.mounting.weight)
            self.history.append((tick / 100, self.mounting.rig, self.mounting.is_usable))

    @property
    def unused(self):
        """The times at which the gyro was not used."""
        return [time for time, _, is_usable in self.history if not is_usable]

    def assert_never_wrong(self, offset=0.0):
        """At no time was a wrong estimate in force, and nothing was blamed."""
        for rig in {rig for _, rig, is_usable in self.history if is_usable}:
            if rig.axis is None:
                assert degrees_between(rig.rotation, MOUNTING) < 2
            else:
                assert sphere.angle(rig.rotation @ rig.axis, MOUNTING @ rig.axis) < np.radians(2)
            assert rig.offset == 0 or abs(rig.offset - offset) < 0.005
            assert not rig.bias.any() or np.linalg.norm(rig.bias - rig.projection @ BIAS) < 0.02
            assert (rig.scale, rig.readout) == (1, 0)
        assert not self.problems.keys() & {'imu.disagrees', 'camera.focal'}
        return self


@pytest.mark.parametrize('offset', [-0.5, -0.047, 0, 0.5])
def test_an_unknown_rig_is_found_within_seconds(offset):
    run = Run(film(ROOM), rates_of(ROOM), offset=offset).assert_never_wrong(offset)
    assert 1 < run.unused[-1] < 5.5
    assert run.mounting.rig.offset == pytest.approx(offset, abs=0.002)
    assert np.linalg.norm(run.mounting.rig.bias - BIAS) < 0.01
    assert list(run.problems) == ['rig.estimated']


def test_a_gyro_in_degrees_is_scaled():
    run = Run(film(ROOM), np.degrees(rates_of(ROOM)), given())
    assert run.mounting.rig.scale == pytest.approx(np.radians(1), rel=0.03)
    assert run.mounting.is_usable


def test_a_rig_that_is_right_stays_exactly_as_it_is():
    run = Run(film(ROOM), rates_of(ROOM) - BIAS, given())
    assert set(run.mounting.findings.values) >= {'rotation', 'offset', 'bias'}
    assert not any(run.mounting.rig.distances(run.mounting.configured))
    assert not run.problems


@pytest.mark.parametrize(
    ('rates', 'parameters', 'offset', 'words'),
    [
        pytest.param(rates_of(ROOM), given(MOUNTING.T), 0, 'the inverse', id='inverse'),
        pytest.param(rates_of(ROOM)[:, [1, 2, 0]], {}, 0, 'rotation_to_camera measures', id='axes'),
        pytest.param(-rates_of(ROOM), {}, 0, 'mirrored', id='sign'),
        pytest.param(rates_of(ROOM), {'imu.time_offset': 0}, 0.15, 'measures 0.1', id='clock'),
        pytest.param(rates_of(OTHER), {}, 0, 'fixed to this camera', id='another gyro'),
        pytest.param(np.degrees(rates_of(ROOM)), {'imu.estimate': 'none'}, 0, 'deg/s', id='deg/s'),
    ],
)
def test_a_given_rig_that_does_harm_is_named_and_not_used(rates, parameters, offset, words):
    run = Run(film(ROOM), rates, given() | parameters, offset)
    problem = run.problems['imu.disagrees']
    assert problem.error and words in problem.message
    assert run.unused[0] < 7 and run.unused[-1] == run.history[-1][0]
    assert problem.count > 1.5 * (SECONDS - run.unused[0])
    assert not any(run.mounting.rig.distances(run.mounting.configured)[:3])


def test_one_that_is_a_little_off_is_named_and_stays_in_force():
    askew = so3.exp([0, 0.17, 0]) @ MOUNTING
    run = Run(film(ROOM), rates_of(ROOM), given(askew))
    assert not run.problems['imu.disagrees'].error
    assert not run.unused
    assert degrees_between(run.mounting.rig.rotation, askew) < 1e-6
    assert degrees_between(run.mounting.best_estimate.rotation, MOUNTING) < 1


def test_estimating_all_replaces_it():
    run = Run(film(ROOM), rates_of(ROOM), given(MOUNTING.T) | {'imu.estimate': 'all'})
    assert degrees_between(run.mounting.rig.rotation, MOUNTING) < 1
    assert 'imu.disagrees' not in run.problems


def test_estimating_nothing_needs_the_rotation():
    with pytest.raises(InputError, match='rotation_to_camera'):
        Run([], rates_of(ROOM), {'imu.estimate': 'none'})


def test_a_dead_gyro_is_named_unless_the_camera_only_travels():
    dead = np.zeros((100 * SECONDS, 3))
    assert 'dead' in Run(film(SPIN), dead, given()).problems['imu.disagrees'].message
    assert not Run(film(Walk(STILL)), dead, given()).problems


@pytest.mark.parametrize('parameters', [given(), {}], ids=['given', 'unknown'])
@pytest.mark.parametrize('silence', [(0, 3), (0.3, 4), (1, 6), (2, 4), (5, 10)], ids=str)
def test_a_gyro_that_starts_late_or_pauses_is_not_blamed(silence, parameters):
    rates = [
        None if silence[0] <= tick / 100 < silence[1] else rate
        for tick, rate in enumerate(rates_of(ROOM, 14))
    ]
    run = Run(film(ROOM, 14), rates, parameters).assert_never_wrong()
    assert run.pipeline.observer.clock.gyro_leads
    assert not (parameters and run.unused)
    assert run.problems.keys() <= {'imu.absent', 'imu.rotation', 'rig.estimated'}


def test_a_fault_that_comes_and_goes_is_followed():
    rates = rates_of(SPIN, 36)
    rates[1000:2000] = rates[1000:2000, [1, 2, 0]]
    unused = Run(film(SPIN, 36), rates, given()).unused
    assert 10 < unused[0] < 17
    assert 20 < unused[-1] < 30


def test_it_looks_seldom_once_it_knows(monkeypatch):
    starts, tracker = [], collector.PairTracker

    def counted(frame, *settings):
        starts.append((frame.stamp_ns - START_NS) * 1e-9)
        return tracker(frame, *settings)

    monkeypatch.setattr(collector, 'PairTracker', counted)
    Run(film(SPIN, 36)[: 16 * RATE], rates_of(SPIN, 16)).assert_never_wrong()
    assert 10 < sum(start > 6 for start in starts) < 30


def covered(image, other, share):
    return np.where(np.arange(CAMERA.width) < share * CAMERA.width, other, image)


def turning_steadily(time):
    return np.multiply.outer(time, [0.0, 0.0, 0.1])


def with_object(walk, share, mover=OTHER):
    return [covered(a, b, share) for a, b in zip(film(walk), film(mover), strict=True)]


def swaying(walk):
    sway = waves(21, 0.3, 0.1, 0.5)
    return film(Walk(lambda time: walk.attitude(time) + sway(time), STILL))


GENTLE = Walk(waves(1, 0.2, 0.1, 0.5))
MISLEADING = {
    'rest': (REST, lambda: film(REST)),
    'one axis': (PAN, lambda: film(PAN)),
    'blank wall': (ROOM, lambda: [np.full_like(image, 99) for image in film(ROOM)]),
    'dirt on the lens': (ROOM, lambda: [film(ROOM)[0] // 2 + n % 2 for n in range(RATE * SECONDS)]),
    'large object': (ROOM, lambda: with_object(ROOM, 0.6)),
    'larger object': (ROOM, lambda: with_object(ROOM, 0.75)),
    'large object at rest': (REST, lambda: with_object(REST, 0.7)),
    'object that turns steadily': (
        REST,
        lambda: with_object(REST, 0.7, Walk(turning_steadily, STILL)),
    ),
    'object fills the view': (SPIN, lambda: swaying(SPIN)),
    'object fills a still view': (Walk(STILL), lambda: swaying(Walk(STILL))),
    'object fills a gentle view': (GENTLE, lambda: swaying(GENTLE)),
}


@pytest.mark.parametrize('parameters', [{}, given()], ids=['unknown', 'given'])
@pytest.mark.parametrize('case', MISLEADING)
def test_what_hides_the_rig_never_gives_a_wrong_one(case, parameters):
    walk, images = MISLEADING[case]
    run = Run(images(), rates_of(walk), parameters).assert_never_wrong()
    assert not (parameters and run.unused)


@pytest.mark.parametrize(
    ('images', 'walk', 'words'),
    [
        (lambda: film(REST), REST, 'still'),
        (MISLEADING['blank wall'][1], ROOM, 'textured'),
    ],
)
def test_the_motion_that_would_help_is_named(images, walk, words):
    run = Run(images(), rates_of(walk))
    assert not run.mounting.is_known
    assert words in run.problems['imu.unmounted'].message
    assert words in run.mounting.facts()['motion that would help']


def test_a_robot_that_only_pans_gets_its_gyro_used_about_that_axis():
    run = Run(film(PAN), rates_of(PAN)).assert_never_wrong()
    assert run.unused[-1] < 4.5
    rates = run.mounting.rig.rates(rates_of(PAN))
    assert np.abs(rates - (rates_of(PAN) - BIAS) @ MOUNTING.T).mean() < 0.01
    assert 'one axis' in run.mounting.facts()['motion that would help']
    assert 'rotation_to_camera' not in run.mounting.parameter_file()


def test_the_other_axes_are_added_once_the_robot_turns_about_them():
    run = Run(film(PAN) + film(ROOM), np.vstack([rates_of(PAN), rates_of(ROOM)]))
    assert run.mounting.rig.axis is None
    assert degrees_between(run.mounting.rig.rotation, MOUNTING) < 2


SQUARE = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])
DOWNWARD = np.array([[0.0, -1, 0], [-1, 0, 0], [0, 0, -1]])  # from ROS's body axes
AUTOPILOT = {'mavlink.url': 'udpin:127.0.0.1:14551'}


def mounted(rotation):
    return rates_of(ROOM) @ MOUNTING.T @ rotation


def test_a_square_mount_is_recognised_within_a_second():
    run = Run(film(ROOM), mounted(SQUARE))
    assert run.unused[-1] < 1.2
    assert all(degrees_between(r.rotation, SQUARE) < 2 for _, r, used in run.history if used)


def test_an_autopilots_gyro_is_used_from_the_first_sample():
    run = Run(film(ROOM), mounted(DOWNWARD), AUTOPILOT)
    assert not run.unused and not run.weightless
    assert all(degrees_between(rig.rotation, DOWNWARD) < 2 for _, rig, _ in run.history)


def test_a_wrong_start_is_dropped_named_and_replaced():
    told = []
    run = Run(film(ROOM), mounted(SQUARE), AUTOPILOT, listener=told.append)
    assert run.weightless[0] < 1 and run.weightless[-1] < 2.5
    assert any('mavlink.rotation_to_body' in problem.message for problem in told)
    assert degrees_between(run.mounting.rig.rotation, SQUARE) < 2


def test_a_pattern_that_stays_in_the_image_does_not_stop_the_calibration():
    dots = np.zeros((2 * CAMERA.height, 2 * CAMERA.width), np.float32)
    dots[tuple(np.random.default_rng(0).integers(0, dots.shape, (dots.size // 120, 2)).T)] = 1
    light = 0.6 + 5 * cv2.GaussianBlur(dots, (0, 0), 0.8)
    images = [cv2.resize(image, None, fx=2, fy=2) * light for image in film(ROOM)]
    images = [image.clip(0, 255).astype(np.uint8) for image in images]
    run = Run(images, rates_of(ROOM))
    assert run.mounting.is_usable
    assert degrees_between(run.mounting.rig.rotation, MOUNTING) < np.degrees(USEFUL.rotation)


def test_stabilised_video_is_named_and_gives_no_rig():
    delays = np.linspace(0, 0.3, 7)
    smooth = Walk(lambda time: np.mean([ROOM.attitude(time - each) for each in delays], 0))
    run = Run(film(smooth), rates_of(ROOM), given())
    assert 'stabilisation' in run.problems['imu.smoothed'].message
    assert all((rig.offset, rig.scale) == (0, 1) for _, rig, _ in run.history)


def test_a_camera_that_only_rolls_is_not_told_that_its_lens_is_wrong():
    level = Walk(waves(3, (0.02, 0.02, 0.5)), walls=WALL)
    assert 'camera.focal' not in Run(film(level), rates_of(level), given()).problems


def test_with_the_rotation_given_rest_tells_the_bias_and_one_axis_the_offset():
    assert np.linalg.norm(Run(film(REST), rates_of(REST), given()).mounting.rig.bias - BIAS) < 0.005
    run = Run(film(PAN), rates_of(PAN), given(), 0.08).assert_never_wrong(0.08)
    assert run.mounting.rig.offset == pytest.approx(0.08, abs=0.003)


@pytest.mark.parametrize(
    'walk',
    [
        pytest.param(Walk(position=waves(9, 2.0, 0.5, 1.5)), id='fast travel'),
        pytest.param(Walk(position=STILL, pivot=2, walls=WALL), id='orbit'),
        pytest.param(Walk(position=STILL, pivot=4, walls=WALL), id='image moves against the pan'),
    ],
)
def test_a_right_gyro_is_never_blamed_even_with_a_large_bias(walk):
    assert not Run(film(walk), rates_of(walk) + 0.2, given()).problems


def test_nor_in_images_that_are_smeared_over_six_degrees():
    images = [cv2.blur(image, (15, 5)) for image in film(ROOM)]
    assert not Run(images, rates_of(ROOM), given()).problems
    rig = Run(images, rates_of(ROOM)).mounting.rig
    assert degrees_between(rig.rotation, MOUNTING) < np.degrees(USEFUL.rotation)


def test_a_wrong_focal_length_is_named():
    wide = type(CAMERA).from_field_of_view(CAMERA.width, CAMERA.height, 88)
    run = Run(film(ROOM), rates_of(ROOM), given(), camera=wide)
    [problem] = run.problems.values()
    factor = float(problem.message.partition('were ')[2].split()[0])
    assert factor == pytest.approx(CAMERA.fx / wide.fx, abs=0.04)


def test_the_parameter_file_makes_the_next_start_instant():

    text = Run(film(ROOM), rates_of(ROOM), offset=-0.047).mounting.parameter_file()
    again = Run(film(ROOM), rates_of(ROOM), parse_parameter_file(text, 'rig.yaml'), -0.047)
    assert not again.unused and not again.problems
    assert again.history[0][1].offset == pytest.approx(-0.047, abs=0.002)


def test_findings_survive_their_message_and_a_bad_one_is_refused():
    findings = Run(film(ROOM), rates_of(ROOM), given(MOUNTING.T)).mounting.findings
    text = findings.to_json(7)
    again, version = Findings.from_json(text)
    assert (again.values, again.objections, version) == (findings.values, findings.objections, 7)
    unit = str(findings.values['rotation'][3])
    for bad in ('', '[]', '{}', text.replace(unit, 'NaN'), text.replace(unit, '9'), '[' * 10**5):
        with pytest.raises(InputError, match='not one that these nodes send'):
            Findings.from_json(bad)


@pytest.mark.parametrize('offset', [-0.08, 0.3])
def test_euroc(data, offset):
    folder = data / 'euroc_mh01' / 'mav0'
    calibration = read_calibration(folder / 'cam0' / 'sensor.yaml')
    paths = sorted((folder / 'cam0' / 'data').iterdir())[:120]
    table = np.loadtxt(folder / 'imu0' / 'data.csv', delimiter=',')
    times = int(paths[0].stem) + 1e7 * np.arange(600)
    rates = np.column_stack([np.interp(times, table[:, 0], axis) for axis in table[:, 1:4].T])
    images = [cv2.imread(str(path), 0) for path in paths]
    rig = Run(images, rates, offset=offset, camera=calibration.camera).mounting.rig
    assert degrees_between(rig.rotation, calibration.rotation_to_camera) < 1
    assert rig.offset == pytest.approx(offset, abs=0.002)
