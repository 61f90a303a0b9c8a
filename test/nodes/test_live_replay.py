"""One recording through replay and through the live nodes."""

import numpy as np
import pytest

from bearing_eqf.cli import entry as cli
from bearing_eqf.geometry import sphere
from benchmarks.live.feed import estimates
from live import PIPELINE, Output

pytestmark = [pytest.mark.live, pytest.mark.alone]


def test_live_and_replay_agree(graph):
    sim, out = graph.folder / 'sim', graph.folder / 'out'
    assert cli.main(['simulate', '--output', str(sim), '-s', 'duration:=3']) == 0
    bag, parameters = str(sim / 'bag'), str(sim / 'parameters.yaml')
    assert cli.main(['replay', bag, '--params', parameters, '--output', str(out)]) == 0
    table = np.genfromtxt(out / 'bearings.csv', None, delimiter=',', names=True, encoding='utf-8')
    replayed = {(row['stamp_ns'], row['id']): [row[k] for k in 'xyz'] for row in table}

    simulated_time = ['-p', 'use_sim_time:=true']
    for name in PIPELINE:
        graph.run('run', name, ros_args=['--params-file', parameters, *simulated_time])
    output = Output(graph)
    graph.await_nodes(*(f'/{name}' for name in PIPELINE))
    assert graph.run('play', bag, ros_args=simulated_time).wait(60) == 0

    apart = np.degrees(
        [
            sphere.angle(direction, np.array(replayed[e.stamp_ns, key]))
            for e in estimates(output.heard)
            for key, direction in zip(e.ids, e.directions, strict=True)
            if (e.stamp_ns, key) in replayed
        ]
    )
    # Live, a frame's results come a few gyro samples later: in replay, work takes no time.
    assert len(apart) > 0.9 * len(replayed)
    assert np.median(apart) < 0.03
    assert np.quantile(apart, 0.9) < 0.2
