"""Closes the loop on the simulator: the three nodes, ibvs_node and the moving camera."""

from pathlib import Path
from typing import Any

from bearing_eqf.cli.launching import SERVO_ARGUMENTS, launch_description, plan_servo

PARAMETERS = str(Path(__file__).parents[1] / 'config' / 'servo.yaml')


def generate_launch_description() -> Any:
    return launch_description(SERVO_ARGUMENTS, lambda values: plan_servo(values, PARAMETERS))
