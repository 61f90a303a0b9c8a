"""What the launch files start, and the real `launch` running them where it is installed."""

import importlib.util
import os
import re
import shutil
import signal
import socket
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from bearing_eqf import Config, InputError
from bearing_eqf.cli import entry as cli
from bearing_eqf.cli.launching import (
    OBSERVER_ARGUMENTS,
    SERVO_ARGUMENTS,
    plan_observer,
    plan_servo,
    require_known,
)
from bearing_eqf.config.files import parse_assignment, parse_parameter_file
from bearing_eqf.config.reference import default_file, markdown_table
from bearing_eqf.sim.scenario import SERVO
from bearing_eqf.sim.simulator import Simulator

ROOT = Path(__file__).parents[2]


def given(arguments, **values):
    return {name: default for name, (default, _) in arguments.items()} | values


def observer(**values):
    return [start.options for start in plan_observer(given(OBSERVER_ARGUMENTS, **values))]


def test_by_default_three_processes_start():
    assert [o['executable'] for o in observer()] == ['feature_node', 'flow_node', 'observer_node']
    assert not any(o['remappings'] or o['ros_arguments'] or o['namespace'] for o in observer())


def test_one_process_gets_every_setting():
    file = str(ROOT / 'config' / 'observer.yaml')
    (options,) = observer(
        single_process='True', namespace='down', imu='/px4/imu', params_file=file, use_sim_time='1'
    )
    assert options['arguments'] == ['run']
    assert options['namespace'] == 'down'
    assert options['remappings'] == [('imu', '/px4/imu')]
    assert options['ros_arguments'] == ['--params-file', file, '-p', 'use_sim_time:=true']


def test_the_launch_ends_with_its_bag(tmp_path):
    starts = plan_observer(given(OBSERVER_ARGUMENTS, bag=str(tmp_path), respawn='true'))
    assert starts[-1].ends_all(0)
    assert starts[-1].options['arguments'] == ['play', str(tmp_path)]


@pytest.mark.parametrize(
    'name', ['bag', 'params_file', 'single_process', 'use_sim_time', 'log_level']
)
def test_a_bad_argument_is_named(name):
    with pytest.raises(InputError, match=name):
        observer(**{name: 'nowhere'})


def test_the_controller_and_the_bridge_are_started_on_request():
    *_, controller, bridge = observer(
        controller='true', cmd_vel='/gimbal/rate', mavlink_url='/dev/ttyS0,57600', log_level='WARN'
    )
    assert (controller['executable'], bridge['executable']) == ('ibvs_node', 'mavlink_node')
    assert controller['remappings'] == [('cmd_vel', '/gimbal/rate')]
    assert bridge['ros_arguments'] == [
        '--log-level',
        'warn',
        '-p',
        'mavlink.url:="/dev/ttyS0,57600"',
    ]


@pytest.mark.parametrize(('respawn', 'code'), [('false', -9), ('false', 1), ('true', 2)])
def test_a_node_that_dies_and_stays_dead_is_an_error(respawn, code):
    start = plan_observer(given(OBSERVER_ARGUMENTS, respawn=respawn))[1]
    with pytest.raises(InputError, match=f'flow_node died with code {code}'):
        start.ends_all(code)


def test_one_that_is_respawned_is_not():
    start = plan_observer(given(OBSERVER_ARGUMENTS, respawn='true'))[1]
    assert start.options['respawn']
    assert not start.ends_all(-9)


def test_the_users_file_comes_after_the_simulators():
    file = str(ROOT / 'config' / 'observer.yaml')
    starts = plan_servo(given(SERVO_ARGUMENTS, params_file=file), 'servo.yaml')
    assert starts[3].options['executable'] == 'ibvs_node'
    assert starts[3].options['ros_arguments'][1::2] == ['servo.yaml', file, 'use_sim_time:=true']


def test_servo_yaml_describes_the_simulator():
    values = parse_parameter_file((ROOT / 'config' / 'servo.yaml').read_text(), 'servo.yaml')
    assert values.pop('ibvs.enabled')
    assert values == {k: pytest.approx(v) for k, v in Simulator(SERVO).parameters().items()}


def test_the_generated_files_are_current():
    remedy = 'run `make generated`'
    assert (ROOT / 'config' / 'observer.yaml').read_text('utf-8') == default_file(), remedy
    page = ROOT / 'docs' / 'reference' / 'parameters.md'
    assert page.read_text('utf-8').endswith(markdown_table()), remedy


@pytest.fixture
def ros2_launch(request):
    if not (importlib.util.find_spec('launch_ros') and shutil.which('ros2')):
        pytest.skip('needs launch_ros and the ros2 command, which only a ROS 2 installation has')
    from ament_index_python import get_packages_with_prefixes

    if 'bearing_eqf' not in get_packages_with_prefixes():
        pytest.skip('needs the package built: run `colcon build`, and then `colcon test`')
    graph = request.getfixturevalue('graph')
    return graph, lambda *words: graph.spawn('ros2', 'launch', 'bearing_eqf', *words)


@pytest.mark.live
@pytest.mark.alone
@pytest.mark.parametrize('single', [False, True])
def test_ros2_launch_publishes_the_bearings_of_a_bag(ros2_launch, single):
    from benchmarks.live.feed import Clip, estimates
    from live import ACCURATE, Output

    graph, launch = ros2_launch
    sim = graph.folder / 'sim'
    assert cli.main(['simulate', '--output', str(sim), '-s', 'duration:=4', '-s', 'period:=4']) == 0
    output = Output(graph, '/down')
    child = launch(
        'observer.launch.py',
        f'bag:={sim}/bag',
        f'params_file:={sim}/parameters.yaml',
        f'single_process:={single}',
        *('namespace:=down', 'image:=/cam/image_raw', 'use_sim_time:=true'),
    )
    assert child.wait(120) == 0
    assert child.log.count('finished cleanly') == (2 if single else 4), child.log
    found = [e for e in estimates(output.heard) if len(e.ids) == 4]
    assert len(found) > 600
    assert Clip(Simulator(SERVO).start_ns).rms(found[100:]) < ACCURATE


@pytest.mark.live
def test_ros2_launch_closes_the_loop(ros2_launch):
    from geometry_msgs.msg import Vector3Stamped

    graph, launch = ros2_launch
    heard = graph.record(Vector3Stamped, 'bearing')
    child = launch('servo.launch.py')
    graph.until(lambda: len(heard) > 200 and min(m.vector.z for _, m in heard[-200:]) > 0.998)
    child.signal_group(signal.SIGINT)  # as Ctrl-C does
    assert child.wait(60) == 0
    assert heard[0][1].vector.z < 0.97
    assert child.log.count('finished cleanly') == 5, child.log


@pytest.mark.live
@pytest.mark.alone
@pytest.mark.parametrize('respawn', [False, True])
def test_ros2_launch_with_every_other_argument_and_a_node_that_dies(ros2_launch, clip, respawn):
    from geometry_msgs.msg import TwistStamped

    from benchmarks.live.feed import Feed

    graph, launch = ros2_launch
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as autopilot:
        autopilot.bind(('127.0.0.1', 0))
        autopilot.settimeout(60)
        file = graph.parameter_file({'ibvs.enabled': True})
        child = launch(
            'observer.launch.py',
            *(f'{topic}:=/rig/{topic}' for topic in ('image', 'camera_info', 'imu', 'detections')),
            *(f'params_file:={file}', f'respawn:={respawn}', 'log_level:=warn', 'mavlink:=true'),
            *('controller:=true', 'cmd_vel:=/head/rate'),
            f'mavlink_url:=udpout:127.0.0.1:{autopilot.getsockname()[1]}',
        )
        Feed(graph, clip, namespace='/rig')
        commands = graph.record(TwistStamped, '/head/rate')
        graph.until(lambda: commands and commands[-1][1].twist.angular.x)
        graph.until(lambda: autopilot.recv(300)[7] == 149)  # the id of LANDING_TARGET
        graph.await_status('/observer_node', 'from the estimate')
        assert 'inputs are healthy' not in child.log

        os.kill(int(re.search(r'flow_node-\d\]: .* pid \[(\d+)', child.log)[1]), signal.SIGKILL)
        if respawn:
            graph.until(lambda: child.log.count('process started') == 6)
            graph.await_nodes('/flow_node')
            child.signal_group(signal.SIGINT)
        assert child.wait(60) == (not respawn), child.log
        assert ('flow_node died' in child.log) == (not respawn)


def test_the_dds_profile_adds_no_network_and_eight_processes_fit_into_dockers_memory():
    profile = ElementTree.parse(ROOT / 'config' / 'fastdds_large_images.xml')
    assert [kind.text for kind in profile.findall('.//{*}type')] == ['SHM']
    assert profile.find('.//{*}useBuiltinTransports') is None
    size = int(profile.findtext('.//{*}segment_size'))
    assert 2 * 1280 * 720 * 3 < size < 64 * 2**20 / 8 - 1.5 * 2**20


def test_the_rviz_file_has_each_section_that_rviz_saves():
    sections = yaml.safe_load((ROOT / 'config' / 'observer.rviz').read_text())
    assert list(sections) == ['Panels', 'Visualization Manager', 'Window Geometry']


def test_parameters_come_from_the_line_after_the_users_file_and_the_saved_rig():
    own, rig = ROOT / 'config' / 'observer.yaml', ROOT / 'config' / 'servo.yaml'
    line = {'camera.field_of_view': '70', 'detector.external.classes': '[person, car]'}
    words = observer(params_file=str(own), rig_file=str(rig), **line)[0]['ros_arguments']
    assert words[1::2][:3] == [str(own), str(rig), 'camera.field_of_view:=70']
    classes = Config().updated(parse_assignment(words[-1])).detector.external.classes
    assert classes == 'person,car'
    with pytest.raises(InputError, match='from 0 to 170'):
        observer(**{'camera.field_of_view': '700'})


@pytest.mark.parametrize(
    ('name', 'meant'),
    [
        ('camera.feild_of_view', 'camera.field_of_view'),
        ('field_of_view', 'camera.field_of_view'),
        ('param_file', 'params_file'),
    ],
)
def test_an_unknown_name_is_an_error_unless_another_launch_file_passed_it_on(name, meant):
    require_known([meant, 'launch-prefix'], OBSERVER_ARGUMENTS, is_included=False)
    require_known([name], OBSERVER_ARGUMENTS, is_included=True)
    with pytest.raises(InputError, match=f'Did you mean {meant}'):
        require_known([name], OBSERVER_ARGUMENTS, is_included=False)


def test_a_source_and_the_view_are_started_with_no_password_on_a_command_line():
    *_, view, camera = observer(source='rtsp://me:secret@127.0.0.1/a', view='true')
    assert view['arguments'] == ['view', '--listen', '127.0.0.1:8780']
    assert 'secret' in str(camera.pop('additional_env'))
    assert 'secret' not in str(camera)


@pytest.mark.live
def test_ros2_launch_with_a_source_the_view_and_parameters(ros2_launch):
    import crossing
    from streams import Stream

    graph, launch = ros2_launch
    wrong = launch('observer.launch.py', 'camera.feild_of_view:=60')
    assert wrong.wait(60) == 1
    assert 'Did you mean camera.field_of_view' in wrong.log
    with Stream(lambda _: crossing.picture(0)) as stream:
        words = 'view:=127.0.0.1:0', 'camera.field_of_view:=60', 'detector.type:=color'
        child = launch('observer.launch.py', f'source:={stream.url}', *words)
        graph.await_status('/feature_node', '60° wide')
        graph.await_status('/observer_node', 'target state: detected')
        graph.until(lambda: 'live view is at' in child.log)
        child.signal_group(signal.SIGINT)
        assert child.wait(60) == 0
    assert 'secret' not in child.log
