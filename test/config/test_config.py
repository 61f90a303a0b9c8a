"""Parameters as ROS, editors and shells give them."""

import array
from pathlib import Path

import numpy as np
import pytest
import yaml

from bearing_eqf.config import PARAMETERS, Config
from bearing_eqf.config.files import (
    format_parameter_file,
    parse_assignment,
    parse_parameter_file,
    rewrite_for_ros,
)
from bearing_eqf.config.reference import default_file, markdown_table
from bearing_eqf.health import Health, InputError

WANTED = {'observer.gain': 2.0, 'observer.bearing_noise': 0.001, 'target.ids': (4, 5)}
HEAD = '/**:\n  ros__parameters:\n'
DOTTED = '    observer.gain: 2\n    observer.bearing_noise: 1e-3\n    target.ids: [4, 5]\n'
DUMP = """/observer_node:
  ros__parameters:
    imu:
      rotation_to_camera: null
    observer:
      bearing_noise: 0.001
      gain: 2.0
    qos_overrides:
      /imu:
        subscription:
          depth: 1000
    start_type_description_service: true
    target:
      ids:
      - 4
      - 5
    use_sim_time: false
"""
FORMS = {
    'dotted': HEAD + DOTTED,
    'ros2 param dump': DUMP,
    'half nested': HEAD
    + '    observer: {gain: 2., bearing_noise: .1E-2}\n    target.ids: [4.0, 5,]',
    'in a namespace': 'uav:\n observer_node:\n  ros__parameters:\n' + DOTTED,
    'slashes': '/uav/observer_node:\n  ros__parameters:\n' + DOTTED,
    'any node in a namespace': '/uav/*:\n  ros__parameters:\n' + DOTTED,
    'quoted, with marks': f'---\n"/**":  # all\n\n  ros__parameters:\n{DOTTED}...\n',
    'from a web page': (HEAD + DOTTED).replace(' ', '\xa0'),
    'an emptied group': HEAD + DOTTED + '    camera:\n      # name: cam1\n',
    'with other nodes': HEAD + DOTTED + 'mavros:\n  ros__parameters:\n    fcu_url: x\n',
    'the later wins': f'{HEAD}    observer.gain: 9\nobserver_node:\n  ros__parameters:\n{DOTTED}',
    'a section twice': HEAD + DOTTED.replace('    target', HEAD + '    target'),
    'json': '{"/**": {"ros__parameters": {"observer": {"gain": 2, "bearing_noise": 1e-03},'
    '"target": {"ids": [4, 5]}}}}',
}


def load(text, health=None):
    return Config().updated(parse_parameter_file(text, 'my.yaml', health))


@pytest.mark.parametrize('text', FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_values(text):
    health = Health()
    config = load(text, health)
    assert config == Config().updated(WANTED) == load(rewrite_for_ros(text, 'my.yaml'))
    assert isinstance(config.observer.gain, float)
    assert [type(key) for key in config.target.ids] == [int, int]
    assert not health.problems


@pytest.mark.parametrize(
    ('text', 'words'),
    [
        ('', 'Begin it with'),
        ('observer.gain: 2', 'Begin it with'),
        ('/**:\n  ros_parameters:\n    observer.gain: 2', 'ros__parameters'),
        ('other:\n  ros__parameters:\n    a: 2', 'no parameters for these nodes'),
        (HEAD + '  observer.gain: 2', 'observer.gain is not a parameter of any node'),
        (HEAD + DOTTED + 'flow.window: 9', 'flow.window is not .* indented'),
        (HEAD + '    observer.gain:2', 'name: value'),
        (HEAD + '    observer.gain = 2', 'name: value'),
        (HEAD + '\tobserver.gain: 2', 'line 3.*tabs'),
        (HEAD + '    target.ids: [4, 5', 'not valid YAML'),
        (HEAD + '    observer.gain: 2,5', 'decimal point'),
        (HEAD + '    observer.gain: 1:30', 'Give a number'),
        (HEAD + '    observer.gain:', 'observer.gain is empty'),
        (HEAD + '    observer.gian: 2', 'Did you mean observer.gain'),
        (HEAD + '    camera.name: 1', 'quotes'),
    ],
)
def test_a_file_that_cannot_mean_what_was_meant_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        load(text)


@pytest.mark.parametrize(
    ('first', 'second', 'words'),
    [
        ('/**', 'obsrever_node', '/obsrever_node, which is none of'),
        ('observer_node', '/**', 'both /observer_node and /**'),
        ('/left/**', '/right/**', 'both /left/** and /right/**'),
        ('flow_node', 'observer_node', 'both /flow_node and /observer_node'),
    ],
)
def test_a_value_that_is_passed_over_is_reported(first, second, words):
    section = '{}:\n  ros__parameters:\n    observer.gain: {}\n'.format
    health = Health()
    load(section(first, 2) + section(second, 3), health)
    assert [words in problem.message for problem in health.problems.values()] == [True]


@pytest.mark.parametrize(
    ('word', 'value'),
    [
        ('observer.gain:=2', 2.0),
        ('observer.gain := 5e-1', 0.5),
        ('imu.time_offset:=-.5', -0.5),
        ('imu.time_offset:=+1.5E3', 1500.0),
        ('flow.window:=21.0', 21),
        ('flow.enabled:=False', False),
        ('flow.enabled:=off', False),
        ('detector.type:=none', 'none'),
        ("detector.type:='none'", 'none'),
        ('detector.external.classes:=0,2', '0,2'),
        ('camera.calibration_file:=C:\\a b #1: [x].yaml', 'C:\\a b #1: [x].yaml'),
        ('camera.name:=', ''),
        ('imu.gyro_bias:=[0,1e-3,-2]', (0.0, 0.001, -2.0)),
        ('imu.rotation_to_camera:=[]', ()),
    ],
)
def test_assignments(word, value):
    [(name, given)] = parse_assignment(word).items()
    found = Config().updated({name: given}).value(name)
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ('name', 'value', 'words'),
    [
        ('observer.gain', -1, 'from 0 to'),
        ('observer.gain', float('nan'), 'finite'),
        ('observer.gain', 10**400, 'finite'),
        ('observer.gain', True, 'a number'),
        ('observer.gain', '2', 'no quotes'),
        ('observer.mode', 'Paper', 'one of riccati, paper'),
        ('flow.window', 9.5, 'whole'),
        ('flow.enabled', 1, 'true or false'),
        ('target.ids', 4, 'square brackets'),
        ('target.ids', np.array(4), 'square brackets'),
        ('target.ids', [4, -1], 'from 0'),
        ('imu.gyro_bias', [], 'list of 3'),
        ('imu.rotation_to_camera', [0, 0, 1], 'list of 4'),
        ('observer', 1, 'no parameter observer'),
        ('zzz', 1, 'bearing-eqf parameters'),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value, words):
    with pytest.raises(InputError, match=words) as refusal:
        Config().updated({name: value})
    assert name in str(refusal.value)


def test_values_from_numpy_rclpy_and_pathlib():
    config = Config().updated(
        {
            'flow.enabled': np.bool_(False),
            'imu.gyro_bias': np.array([0, 0.5, 1], np.float32),
            'target.ids': array.array('q', [4, 5]),
            'camera.calibration_file': Path('lens.yaml'),
        }
    )
    assert (config.flow.enabled, config.imu.gyro_bias) == (False, (0, 0.5, 1))
    assert (config.target.ids, config.camera.calibration_file) == ((4, 5), 'lens.yaml')


def test_the_defaults_are_valid_and_listed_once():
    defaults = {name: parameter.default for name, parameter in PARAMETERS.items()}
    assert Config().updated(defaults) == Config() == load(default_file())
    assert [row.split('`')[1] for row in markdown_table().splitlines()[2:]] == list(PARAMETERS)
    # A value that is set would hide that of a calibration file, or silence a warning.
    assert not load(default_file()).given & {'imu.time_offset', 'camera.rectified'}


def test_written_files_suit_the_narrow_parser_of_ros():
    values = {'imu.gyro_bias': [0, 1e-7, 2], 'camera.name': 'y', 'target.ids': []}
    written = yaml.safe_load(format_parameter_file(values))['/**']['ros__parameters']
    assert written == {'imu.gyro_bias': [0, 1e-7, 2], 'camera.name': 'y'}
    assert {type(item) for item in written['imu.gyro_bias']} == {float}
