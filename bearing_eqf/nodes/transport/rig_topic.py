"""The topic `rig`, on which the nodes share what the images have told about the rig."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from rclpy.node import Node
from std_msgs.msg import String

from bearing_eqf.health import Health, InputError
from bearing_eqf.nodes.transport.interfaces import NEWEST
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher
from bearing_eqf.rig.findings import Findings

TOPIC = 'rig'


class RigTopic:
    """Every node that `shares` latches the best findings it has, so any one may restart."""

    def __init__(
        self, node: Node, health: Health, on_message: Callable[[String], None], shares: bool
    ) -> None:
        self._publisher = SafePublisher(node, String, TOPIC, NEWEST, health) if shares else None
        self._rank = (False, 0)
        self._findings = Findings()
        node.create_subscription(String, TOPIC, on_message, NEWEST)

    def read_if_newer(self, message: String) -> Findings | None:
        """The findings, if they beat those held. Raises InputError.

        The newest win, except that a node which has just restarted knows nothing yet.
        """
        findings, version = Findings.from_json(message.data)
        if (bool(findings.values), version) <= self._rank:
            return None
        self._findings, self._rank = findings, (bool(findings.values), version)
        return findings

    def share(self, findings: Findings) -> None:
        """Publish this node's own findings, or repeat those that `read_if_newer` gave."""
        if findings is not self._findings:
            self._findings = findings
            self._rank = bool(findings.values), max(time.time_ns(), self._rank[1] + 1)
        if self._publisher:
            self._publisher.publish(String(data=findings.to_json(self._rank[1])))


def save(text: str, namespace: str) -> Path:
    """Write a parameter file into ROS's home, whole or not at all. Raises InputError."""
    home = Path(os.environ.get('ROS_HOME') or '~/.ros').expanduser()
    path = home / 'bearing_eqf' / namespace.strip('/') / 'estimated_rig.yaml'
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix('.part')
        draft.write_text(text, encoding='utf-8')
        return draft.replace(path)
    except OSError as error:
        raise InputError(
            f'{path} cannot be written: {error.strerror}. Set ROS_HOME to a writable folder.',
            'output',
        ) from None
