"""What the live view says beside the image, made from the nodes' diagnostics."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bearing_eqf.config import PARAMETERS

_MOTION = 'motion that would help'
_RATES = {'Images': 'image', 'Gyro': 'imu', 'Detections': 'measured', 'Output': 'output'}


class NodeStatus(NamedTuple):
    is_ok: bool
    message: str
    facts: dict[str, str]


def summary(statuses: Mapping[str, NodeStatus]) -> dict[str, Any]:
    """Return the target's state, the facts by their labels, and each problem once."""
    facts: dict[str, str] = {}
    problems = []
    for name in sorted(statuses, key=lambda name: name.endswith('observer_node')):
        status = statuses[name]
        facts |= status.facts
        problems += [] if status.is_ok else [status.message]
        problems += [text for key, text in status.facts.items() if _is_problem(key, text)]
    if 'target state' not in facts:
        problems.insert(
            0,
            'observer_node is not heard. Start the nodes, and give this view the same namespace '
            'and ROS_DOMAIN_ID.',
        )
    shown = {'Uncertainty (σ)': f'{sigma}°' if (sigma := facts.get('target sigma (deg)')) else '–'}
    for label, count in _RATES.items():
        if rate := facts.get(f'{count} (per s)'):
            shown[label] = f'{float(rate):.0f} per second'
    shown['Gyro in use'] = facts.get('gyro in use', 'no')
    has_gyro = float(facts.get('imu (per s)', 0)) > 0
    return {
        'state': facts.get('target state', 'not known'),
        'facts': shown,
        'motion': facts.get(_MOTION, 'none') if has_gyro else 'none',
        'problems': list(dict.fromkeys(problems)),
    }


def _is_problem(key: str, text: str) -> bool:
    """A problem is a sentence under its kind, and any other fact is a value."""
    return key not in PARAMETERS and key != _MOTION and text.endswith('.')
