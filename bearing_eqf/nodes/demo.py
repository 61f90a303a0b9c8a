"""`bearing-eqf demo` and `servo`: the real nodes as separate processes, on the simulator."""

import dataclasses
import os
import random
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Image, PointCloud2

from bearing_eqf.config.files import NODES, format_parameter_file
from bearing_eqf.formats import cdr, clouds
from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.geometry import sphere
from bearing_eqf.health import InputError
from bearing_eqf.nodes.runtime.children import child_processes
from bearing_eqf.nodes.runtime.process import Process, ros_process
from bearing_eqf.nodes.simulator import SimulatorNode
from bearing_eqf.observer.data.samples import Bearings, Estimate
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.overlay import draw_overlay
from bearing_eqf.report.page import Report
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import Simulator

START_TIMEOUT = 60.0
MAX_DURATION = 600.0  # every message is kept until the end
Heard = list[tuple[int, str, bytes]]  # arrival_ns, topic, CDR


class DemoResult(NamedTuple):
    report: Report
    facts: dict[str, str]
    goal_errors: tuple[float, float]  # at the start, and RMS over the last quarter, in radians


def isolate(domain: int | None = None) -> None:
    """Keep this process's DDS, and its children's, on this host and away from any robot on it."""
    taken = {'0', os.environ.get('ROS_DOMAIN_ID')}
    free = [number for number in range(1, 102) if str(number) not in taken]
    os.environ['ROS_DOMAIN_ID'] = str(random.choice(free) if domain is None else domain)
    os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
    if os.environ.get('ROS_DISTRO') == 'humble':
        os.environ['ROS_LOCALHOST_ONLY'] = '1'
    for name in ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER'):
        os.environ.pop(name, None)


def run_demo(
    scenario: Scenario, values: Mapping[str, Any], servo: bool, domain: int | None
) -> DemoResult:
    """`values` are parameters for the nodes. Ctrl-C ends the run early, and it is still scored."""
    if scenario.duration > MAX_DURATION:
        raise InputError(f'Give a duration up to {MAX_DURATION:g} s, or use `simulate --live`.')
    if not values.get('ibvs.stamped', True) or values.get('ibvs.frame_id'):
        raise InputError(
            'The simulator obeys TwistStamped in the optical frame. '
            'Leave out ibvs.stamped and ibvs.frame_id.'
        )
    isolate(domain)
    names = NODES[:4] if servo else NODES[:3]
    heard: Heard = []
    with tempfile.TemporaryDirectory() as scratch, ros_process([]) as process:
        node = SimulatorNode(scenario, own_clock=True)
        simulator = node.simulator
        values = {
            **simulator.parameters(Path(scratch)),
            **(_servoing(simulator, values) if servo else {}),
            **values,
        }
        file = Path(scratch, 'parameters.yaml')
        file.write_text(format_parameter_file(values), encoding='utf-8')
        alive = _listen(node, heard)
        process.spin([node])
        with child_processes(_command(name, file) for name in names) as children:
            print(
                f'Starting {", ".join(names)} in ROS domain {os.environ["ROS_DOMAIN_ID"]} ...',
                flush=True,
            )
            _await_start(process, children, alive)
            print(f'Playing {scenario.duration:g} s of the simulator ...', flush=True)
            if scenario.undecodable and scenario.target == 'aruco':
                outage = 'from {:g} to {:g} s'.format(*scenario.undecodable)
                print(f'The marker is unreadable {outage}, which may draw a warning.', flush=True)
            node.start(process)
            process.wait()
    facts = {name: str(value) for name, value in dataclasses.asdict(scenario).items()}
    pose = values.get('ibvs.mode') == 'pose'
    report, truths = _report(heard)
    if node.newest_image:
        report.set_picture(_overlay(node, heard))
    return DemoResult(report, facts, _goal_errors(truths, simulator.goal_bearings(), pose))


def _servoing(simulator: Simulator, values: Mapping[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {'ibvs.enabled': True}
    if values.get('ibvs.mode') == 'pose':
        goal = simulator.goal_bearings()
        settings['ibvs.goal'] = np.column_stack([goal.ids, goal.directions]).ravel().tolist()
    return settings


def _listen(node: SimulatorNode, heard: Heard) -> set[str]:
    """Record the bearing topics. The set fills with the names of the nodes that report in."""
    for topic in (outputs.MEASURED, outputs.FILTERED, outputs.TRUTH):

        def keep(data: Any, topic: str = topic) -> None:
            heard.append((node.pacer.now_ns, topic, data))

        node.create_subscription(PointCloud2, topic, keep, 1000, raw=True)
    alive: set[str] = set()
    node.create_subscription(
        DiagnosticArray,
        '/diagnostics',
        lambda array: alive.update(s.name for s in array.status),
        10,
    )
    return alive


def _command(name: str, file: Path) -> list[str]:
    # Only the controller acts on the time, so the others are spared the traffic of /clock.
    words = ['--params-file', str(file), '-p', f'use_sim_time:={name == "ibvs_node"}']
    return ['run', name, '--ros-args', *words]


def _await_start(process: Process, children: list[subprocess.Popen], alive: set[str]) -> None:
    deadline = time.monotonic() + START_TIMEOUT
    while len(alive) < len(children) and not process.stop.wait(0.05):
        if any(child.poll() is not None for child in children):
            raise InputError('A node stopped while starting. Mend what it says above.')
        if time.monotonic() > deadline:
            raise InputError(
                'The nodes were not heard over DDS. Check that loopback UDP is allowed.'
            )


def _report(heard: Heard) -> tuple[Report, list[Bearings]]:
    report, truths = Report('Simulator, live over DDS'), []
    unjudged: list[tuple[int, Bearings]] = []
    for arrival_ns, topic, data in heard:
        message = deserialize_message(data, PointCloud2)
        if topic == outputs.TRUTH:
            truths.append(clouds.read_bearings(message))
            report.add_truth(truths[-1])
        elif topic == outputs.MEASURED:
            measured = clouds.read_bearings(message)
            report.add_delay(topic, measured.stamp_ns, (arrival_ns - measured.stamp_ns) * 1e-9)
            unjudged.append((arrival_ns, measured))
        else:
            estimate = clouds.read_estimate(message)
            report.add_delay(topic, estimate.stamp_ns, (arrival_ns - estimate.stamp_ns) * 1e-9)
            report.add_estimate(estimate)
            # The observer heard it at about the same moment; give it time to show in the output.
            while unjudged and unjudged[0][0] < estimate.stamp_ns - 15_000_000:
                heard_ns, measured = unjudged.pop(0)
                report.add_measured(heard_ns, measured, _accepted(measured, estimate))
    return report, truths


def _overlay(node: SimulatorNode, heard: Heard) -> np.ndarray:
    """The last image, with what was published for its stamp."""
    frame = ImageDecoder().decode(deserialize_message(node.newest_image, Image))

    def at_its_stamp(wanted: str, read: Callable[[Any], Any]) -> Any:
        sent = [data for _, topic, data in heard if topic == wanted]
        data = min(sent, key=lambda each: abs(cdr.read_stamp(each) - frame.stamp_ns), default=None)
        return data and read(deserialize_message(data, PointCloud2))

    measured = at_its_stamp(outputs.MEASURED, clouds.read_bearings)
    estimate = at_its_stamp(outputs.FILTERED, clouds.read_estimate)
    return draw_overlay(
        frame,
        node.simulator.camera,
        measured,
        None,
        estimate,
        (),
        node.simulator.scenario.target == 'aruco',
    )


def _accepted(measured: Bearings, estimate: Estimate) -> np.ndarray:
    """The topics carry no verdict, but a feature's age tells whether a detection was taken."""
    since = (estimate.stamp_ns - measured.stamp_ns) * 1e-9
    return np.isin(measured.ids, estimate.ids[estimate.age < since + 1e-4])


def _goal_errors(truths: list[Bearings], goal: Bearings, pose: bool) -> tuple[float, float]:
    def error(truth: Bearings) -> float:
        if len(truth.ids) < len(goal.ids):
            return np.pi / 2  # out of view
        if pose:
            return float(np.sqrt(np.mean(sphere.angle(truth.directions, goal.directions) ** 2)))
        return float(sphere.angle(sphere.normalize(truth.directions.sum(0)), sphere.E3))

    errors = np.array([error(truth) for truth in truths] or [np.pi / 2])
    return errors[0], float(np.sqrt(np.mean(errors[3 * len(errors) // 4 :] ** 2)))
