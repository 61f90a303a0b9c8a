"""The controller's interface, and the commands that run everything on the simulator."""

import re
import sys

import pytest

from live import Output

# isort: split
from geometry_msgs.msg import Twist
from std_srvs.srv import SetBool, Trigger

from bearing_eqf.nodes.ibvs import FINAL_ZEROS
from benchmarks.live.feed import Feed

pytestmark = pytest.mark.live


def test_the_controller_is_silent_until_enabled_and_keeps_its_limit(graph, clip):
    values = {'ibvs.stamped': False, 'ibvs.max_angular_speed': 0.05}
    graph.run('run', 'ibvs_node', values=values)
    commands = graph.record(Twist, 'cmd_vel')
    refusal = graph.call(Trigger, '/ibvs_node/store_goal')
    assert not refusal.success
    assert 'lost' in refusal.message

    graph.run('run', values=clip.parameters)
    Feed(graph, clip)
    Output(graph).await_features()
    graph.until(lambda: graph.call(Trigger, '/ibvs_node/store_goal').success)
    assert not commands

    def speeds():
        return [(m.angular.x**2 + m.angular.y**2 + m.angular.z**2) ** 0.5 for _, m in commands]

    assert graph.call(SetBool, '/ibvs_node/enable', data=True).success
    graph.until(lambda: sum(speed > 0 for speed in speeds()) > 50)
    assert max(speeds()) == pytest.approx(0.05)
    graph.call(SetBool, '/ibvs_node/enable', data=False)
    graph.await_nodes('/ibvs_node')  # the last report may date from before it was enabled
    graph.await_status('/ibvs_node', 'state: disabled')
    graph.until(lambda: not any(speeds()[-FINAL_ZEROS:]))
    count = len(commands)
    graph.await_nodes('/ibvs_node')
    assert (len(commands), speeds()[-1]) == (count, 0)


def finished(graph, *words):
    domain = str(graph.node.context.get_domain_id())
    child = graph.spawn(sys.executable, '-m', 'bearing_eqf', *words, '--domain', domain)
    assert child.wait(120) == 0, child.log
    assert 'Traceback' not in child.log
    return child.log


def test_the_demo_beats_the_raw_detection_and_writes_its_report(graph):
    words = [
        '-s',
        'duration:=4',
        '-s',
        'undecodable:=[2, 3.5]',
        '--output',
        str(graph.folder / 'out'),
    ]
    log = finished(graph, 'demo', *words)
    filtered, raw = (
        float(re.search(rf'{name}: +(\S+)°', log)[1]) for name in ('bearing', 'detection')
    )
    assert filtered < raw / 5
    assert 'unreadable from 2 to 3.5 s' in log
    assert '<svg' in (graph.folder / 'out' / 'report.html').read_text(encoding='utf-8')


@pytest.mark.parametrize('mode', ['pointing', 'pose'])
def test_the_loop_converges(graph, mode):
    calm = ['-s', 'shake:=0.05', '-s', 'target_motion:=0', '-s', 'camera_motion:=0']
    log = finished(graph, 'servo', '-s', 'duration:=5', *calm, '-p', f'ibvs.mode:={mode}')
    start, end = map(float, re.search(r'goal: (\S+)° at the start, (\S+)°', log).groups())
    assert start > 15
    assert end < 1, log
