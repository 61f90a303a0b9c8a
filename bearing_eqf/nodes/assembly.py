"""Which nodes a process holds, and how they share it."""

import functools
import gc
import threading
from collections.abc import Callable, Sequence

import cv2
from rclpy.node import Node

from bearing_eqf.config.files import NODES
from bearing_eqf.health import InputError
from bearing_eqf.nodes.ibvs import IbvsNode
from bearing_eqf.nodes.observer import ObserverNode
from bearing_eqf.nodes.process import ros_process
from bearing_eqf.nodes.vision import GuestNode, VisionNode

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
        nodes: list[Node] = []
        if 'observer_node' in names:
            nodes.append(ObserverNode())
        if 'ibvs_node' in names:
            nodes.append(IbvsNode())
        workers: list[Callable[[threading.Event], None]] = []
        if 'mavlink_node' in names:
            from bearing_eqf.nodes.mavlink import MavlinkNode  # which alone needs pymavlink

            nodes.append(bridge := MavlinkNode())
            workers.append(bridge.work)
        seeing = [name for name in _STAGES if name in names]
        if seeing:
            vision = VisionNode(seeing[0], [_STAGES[name] for name in seeing])
            nodes.append(vision)
            workers.append(vision.work)
            if seeing == ['flow_node']:
                vision.publish_flow_through(vision)
            elif len(seeing) == 2:
                guest = GuestNode('flow_node')
                vision.publish_flow_through(guest)
                nodes.append(guest)
        gc.freeze()  # a full collection would otherwise walk every module, for some 10 ms
        process.spin(nodes)
        for work in workers:
            process.start(functools.partial(work, process.stop))
        process.wait()
    return 0
