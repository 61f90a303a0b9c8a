"""Message types that may not be installed, and the QoS of a latched topic."""

import importlib
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from bearing_eqf.health import InputError

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
NEWEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def optional_message(package: str, name: str) -> Any:
    """A message class from a package that may not be installed, or None."""
    try:
        return getattr(importlib.import_module(f'{package}.msg'), name)
    except ImportError:
        return None


def required_message(kind: str, needed_by: str, alternative: str) -> Any:
    """The class of a type such as 'px4_msgs/msg/SensorCombined'. Raises InputError without it."""
    package, _, name = kind.split('/')
    if found := optional_message(package, name):
        return found
    raise InputError(
        f'{needed_by} needs the ROS package {package}. Install it, or {alternative}.', 'parameter'
    )
