"""Which nodes a process holds, and how they share it."""

import functools
import gc
from collections.abc import Sequence

import cv2
from rclpy.node import Node

from bearing_eqf.config import Config
from bearing_eqf.config.files import NODES
from bearing_eqf.health import Health, InputError
from bearing_eqf.nodes.feature import FeatureNode
from bearing_eqf.nodes.flow import FlowNode, SharedFlowNode
from bearing_eqf.nodes.ibvs import IbvsNode
from bearing_eqf.nodes.observer import ObserverNode
from bearing_eqf.nodes.runtime.engine import Engine, Worker
from bearing_eqf.nodes.runtime.process import ros_process

_STAGES = {'feature_node': 'detect', 'flow_node': 'flow'}


def run_nodes(names: Sequence[str], ros_args: Sequence[str]) -> int:
    """Run until a signal. With no names, run the three nodes of the pipeline."""
    names = names or NODES[:3]
    for name in names:
        if name not in NODES:
            raise InputError(f'There is no node {name}. Give any of {", ".join(NODES)}.')
    # The crops are too small to gain from OpenCV's threads, which would compete with the gyro's.
    cv2.setNumThreads(1)
    with ros_process(ros_args) as process:
        nodes, workers = _pipeline_nodes(names)
        if 'ibvs_node' in names:
            nodes.append(IbvsNode())
        if 'mavlink_node' in names:
            from bearing_eqf.nodes.mavlink import MavlinkNode  # which alone needs pymavlink

            nodes.append(bridge := MavlinkNode())
            workers.append(bridge.work)
        gc.freeze()  # a full collection would otherwise walk every module, for some 10 ms
        process.spin(nodes)
        for work in workers:
            process.start(functools.partial(work, process.stop))
        process.wait()
    return 0


def _pipeline_nodes(names: Sequence[str]) -> tuple[list[Node], list[Worker]]:
    """Whichever of the three are named share one pipeline."""
    health, seeing = Health(), [name for name in _STAGES if name in names]
    observer = ObserverNode('observer_node', health) if 'observer_node' in names else None
    kind = FeatureNode if 'feature_node' in names else FlowNode
    vision = kind(seeing[0], health, logs=not observer) if seeing else None
    own = [node for node in (observer, vision) if node]
    if not own:
        return [], []
    config = _joined(own[0].config, own[-1].config)
    engine = Engine(config, health, [_STAGES[name] for name in seeing], observes=bool(observer))
    for node in own:
        node.attach(engine)
    nodes: list[Node] = [*own]
    if len(seeing) == len(_STAGES):
        nodes.append(SharedFlowNode(engine))
    return nodes, engine.workers


def _joined(observers: Config, visions: Config) -> Config:
    """What is given to either node. Where both have a value, that of the one it is for holds."""
    values = {name: observers.value(name) for name in observers.given}
    for name in visions.given:
        if name not in values or name.startswith(('camera.', 'detector.', 'flow.')):
            values[name] = visions.value(name)
    return Config().updated(values)
