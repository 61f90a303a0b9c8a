"""Starts feature_node, flow_node and observer_node. `--show-args` lists the arguments."""

from typing import Any

from bearing_eqf.cli.launching import OBSERVER_ARGUMENTS, launch_description, plan_observer


def generate_launch_description() -> Any:
    return launch_description(OBSERVER_ARGUMENTS, plan_observer)
