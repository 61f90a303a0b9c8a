"""The command line: exit codes, refusals, and the commands that lead into each other."""

import fcntl
import os
import shlex
import struct
import subprocess
import sys
import termios
from pathlib import Path
from xml.etree import ElementTree

import pytest

from bearing_eqf.cli import main
from bearing_eqf.config import PARAMETERS
from messy_rig import clean, command, recorded, replay
from recording_files import write_ros2

ROOT = Path(__file__).parents[2]
SMALL = ['-s', 'width:=256', '-s', 'height:=192', '-s', 'distance:=1.2', '-s', 'duration:=0.5']


@pytest.fixture(scope='module')
def bag(tmp_path_factory):
    return write_ros2(tmp_path_factory.mktemp('input') / 'flight', recorded()).parent


def in_a_process(code, *words, **environment):
    return subprocess.run(
        [
            sys.executable,
            '-c',
            f'import sys; {code}; from bearing_eqf.cli import main; sys.exit(main())',
            *map(str, words),
        ],
        capture_output=True,
        cwd=ROOT,
        env=os.environ | environment,
    )


@pytest.mark.parametrize('name', ['replay', 'check', 'calibrate', 'simulate', 'parameters'])
def test_help(name):
    assert command(name, '--help').assert_silent().out.startswith(f'usage: bearing-eqf {name}')


@pytest.mark.parametrize(
    ('words', 'word'),
    [
        ([], 'COMMAND'),
        (['replay', 'x'], '--output'),
        (['check', 'x', '--ros-args', '-p', 'a:=1'], 'no --ros-args'),
        (['simulate'], '--live'),
    ],
)
def test_wrong_usage(words, word):
    outcome = command(*words)
    assert (outcome.code, outcome.out) == (2, '')
    assert word in outcome.err.splitlines()[-1]


@pytest.mark.parametrize(
    ('words', 'said'),
    [
        (['observer.gian:=2'], ['Did you mean observer.gain?']),
        (['-p', 'observer.gain=2'], ['name:=value']),
        (['observer.gain:=-2'], ['observer.gain', 'from 0']),
        (['imu.rotation_to_camera:=[1, 1, 0, 0]'], ['unit quaternion']),
        (['detector.aruco.dictionary:=4X4_50'], ['DICT_4X4_50']),
        (['--params', 'nowhere.yaml'], ['nowhere.yaml does not exist']),
        (['--topic', '/imu'], ['ROLE=NAME']),
        (['--topic', 'gyro=/imu'], ['not a role', 'imu']),
        (['--topic', 'imu=/image'], ['has the type', '/imu (100 messages)']),
        (['--gyro', __file__], ['goes with a video']),
    ],
)
def test_a_wrong_option_gets_one_line_and_writes_nothing(bag, words, said):
    outcome = replay(bag, *words).assert_says('error: ', *said, code=2)
    assert outcome.out == ''
    assert not outcome.folder.exists()


@pytest.mark.parametrize('name', ['check', 'calibrate'])
def test_what_is_no_recording(name, bag, tmp_path):
    (tmp_path / 'empty.mcap').touch()
    command(name, tmp_path / 'none').assert_says('does not exist', code=2)
    command(name, tmp_path / 'empty.mcap').assert_says('is empty', code=2)
    command(name, __file__).assert_says('not a recording', code=2)
    command(name, bag.parent).assert_says(f'such as {bag}.', code=2)


def test_an_output_that_cannot_be_a_folder(bag):
    command('replay', bag, '--output', __file__).assert_says('is a file', code=2)
    command('replay', bag, '--output', f'{__file__}/x').assert_says('Check the path', code=2)


def test_later_files_win_and_p_wins_over_all(bag, tmp_path):
    words = []
    for name, lines in (('a', ['mode: paper', 'max_age: 1']), ('b', ['mode: riccati', 'gian: 1'])):
        text = '/**:\n  ros__parameters:\n    observer: {' + ', '.join(lines) + '}\n'
        (tmp_path / name).write_text(text, encoding='utf-8-sig')
        words += ['--params', tmp_path / name]
    assert replay(bag, *words).assert_says('warning', 'mean observer.gain?').table == clean()
    assert replay(bag, 'observer.mode:=paper', *words).table != clean()


def test_the_printed_parameters_change_nothing(bag, tmp_path):
    text = command('parameters').assert_silent().out
    assert all(f' {name}: ' in text for name in PARAMETERS)
    (tmp_path / 'all.yaml').write_text(text, encoding='utf-8')
    assert replay(bag, '--params', tmp_path / 'all.yaml').assert_silent().table == clean()


@pytest.mark.parametrize('target', ['aruco', 'ball', 'poster'])
def test_simulate_prints_the_command_that_replays_it(target, tmp_path):
    simulate = 'simulate', '--output', tmp_path / 'my run', *SMALL, '-s', f'target:={target}'
    words = shlex.split(command(*simulate).assert_silent().out)
    lines = command(*words[1:]).assert_silent().out.splitlines()
    filtered, held = (float(line.split()[-1][:-1]) for line in lines[2:4])
    assert filtered < held / 3
    command(*simulate).assert_says('--overwrite', code=2)


def test_a_scenario_that_cannot_be(tmp_path):
    for word, said in (('durtion:=1', 'duration'), ('duration:=.inf', 'finite')):
        command('simulate', '--output', tmp_path, '-s', word).assert_says(said, code=2)
    assert not list(tmp_path.iterdir())


def test_replay_needs_no_ros_and_run_says_that_it_does(bag, tmp_path):
    no_ros = "sys.modules.update(dict.fromkeys(['rclpy', 'rcl_interfaces', 'sensor_msgs']))"
    done = in_a_process(no_ros, 'replay', bag, '--output', tmp_path, '-p', 'imu.enabled:=false')
    assert (done.returncode, done.stderr.count(b'\n')) == (0, 1)
    done = in_a_process(no_ros, 'run')
    assert (done.returncode, done.stderr.count(b'\n')) == (2, 1)
    assert b'needs ROS 2' in done.stderr


def test_a_terminal_without_greek_letters():
    done = in_a_process('pass', 'parameters', PYTHONIOENCODING='ascii')
    assert (done.returncode, done.stderr) == (0, b'')


def test_a_terminal_gets_a_progress_bar(bag):
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack('4H', 24, 80, 0, 0))
    words = [sys.executable, '-m', 'bearing_eqf', 'check', bag]
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=terminal, cwd=ROOT)
    os.write(terminal, b'.')  # so that the read below cannot block
    shown = os.read(screen, 4096)
    os.close(terminal)
    os.close(screen)
    assert (done.returncode, b'0/140' in shown) == (0, True)


def test_the_version_is_that_of_the_ros_package(capsys):
    with pytest.raises(SystemExit) as ended:
        main(['--version'])
    version = ElementTree.parse(ROOT / 'package.xml').findtext('version')
    assert (ended.value.code, capsys.readouterr().out) == (0, f'bearing-eqf {version}\n')
