"""`bearing-eqf live`: a source and the live view, with the pipeline in a process of its own."""

import contextlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bearing_eqf.config.files import format_parameter_file
from bearing_eqf.health import InputError
from bearing_eqf.live.access import Access
from bearing_eqf.live.source import Source
from bearing_eqf.nodes.camera import CameraNode
from bearing_eqf.nodes.runtime.children import child_processes
from bearing_eqf.nodes.runtime.process import ros_process
from bearing_eqf.nodes.runtime.source_node import SourceNode
from bearing_eqf.nodes.view import ViewNode
from bearing_eqf.sim.scenario import Scenario


def run_live(
    source: Source | Scenario, values: Mapping[str, Any], access: Access, ros_args: Sequence[str]
) -> int:
    """Run until a signal. `values` are parameters for the nodes."""
    # A sourced ROS sets this. Without one, nobody expects the images to leave the computer.
    os.environ.setdefault('ROS_AUTOMATIC_DISCOVERY_RANGE', 'LOCALHOST')
    with contextlib.ExitStack() as resources:
        scratch = Path(resources.enter_context(tempfile.TemporaryDirectory()))
        process = resources.enter_context(ros_process(ros_args))
        view = ViewNode(access)
        sensors: SourceNode
        if isinstance(source, Source):
            sensors = CameraNode(source)
        else:
            from bearing_eqf.nodes.simulator import SimulatorNode  # which alone needs rosbags

            sensors = SimulatorNode(source)
            values = {**sensors.simulator.parameters(scratch), **values}
        process.spin([view, sensors])
        sensors.start(process)
        file = scratch / 'parameters.yaml'
        file.write_text(format_parameter_file(values), encoding='utf-8')
        words = ['run', '--ros-args', '--params-file', str(file), *ros_args]
        (pipeline,) = resources.enter_context(child_processes([words]))
        view.start(process)
        while not process.stop.wait(0.1):
            if pipeline.poll():
                raise InputError('The nodes have stopped. Mend what they say above.')
            if pipeline.returncode == 0:
                process.stop.set()
        process.wait()
    return 0
