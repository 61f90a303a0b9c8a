"""A rig as text: for messages, for diagnostics and as a parameter file."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from bearing_eqf.rig.findings import NAMES
from bearing_eqf.rig.solver.model import Solution

# For a part's bound: the factor to its unit, and that unit.
_UNITS = {
    'rotation': (math.degrees(1), 'deg'),
    'offset': (1e3, 'ms'),
    'scale': (100, '%'),
    'bias': (1, 'rad/s'),
    'readout': (1e3, 'ms'),
}


def number_text(part: str, value: Any) -> str:
    """With a point and no exponent, so that YAML 1.1 and ROS both read floats."""
    if isinstance(value, tuple):
        return '[' + ', '.join(number_text(part, item) for item in value) + ']'
    return f'{value:.{9 if part == "scale" else 6}f}'


def size_text(part: str, size: float) -> str:
    """Such as '0.52 deg'."""
    factor, unit = _UNITS[part]
    return f'{factor * size:.{4 if part == "bias" else 2}f} {unit}'


def measurement_text(part: str, value: Any, bound: float) -> str:
    return f'{number_text(part, value)} +/- {size_text(part, bound)}'


def focal_text(solution: Solution) -> str:
    factor, bound = solution.rig.focal, solution.bounds.focal
    return (
        f"The image moves as if the lens's focal length were {factor:.2f} +/- {bound * factor:.2f} "
        'times the calibrated one, which puts bearings away from the centre off. Calibrate the '
        'camera at this zoom and image mode, or correct camera.field_of_view.'
    )


def parameter_file(
    values: Mapping[str, Any],
    bounds: Mapping[str, float],
    notes: Iterable[str],
    more: Iterable[str] = (),
    field_of_view: float = 0.0,
) -> str:
    """The parts in `values` as a ROS parameter file. `more` are further lines under `imu`."""
    sections = {'imu': list(more), 'camera': []}
    if field_of_view:
        sections['camera'].append(f'field_of_view: {field_of_view:.2f}  # degrees')
    for part, name in NAMES.items():
        if part in values:
            section, _, key = name.partition('.')
            bound = bounds.get(part, math.inf)
            remark = f'+/- {size_text(part, bound)}' if bound < math.inf else 'not measured'
            sections[section].append(f'{key}: {number_text(part, values[part])}  # {remark}')
    lines = [
        *(f'# {note}' for note in notes),
        '# Each +/- is a 95 % bound. The rotation is x, y, z, w, and times are in seconds.',
        '# w_camera = R (gyro_scale * w_imu - gyro_bias), and t_imu = t_camera + time_offset.',
        '/**:',
        '  ros__parameters:',
    ]
    for section, entries in sections.items():
        lines += [f'    {section}:', *(f'      {entry}' for entry in entries)] * bool(entries)
    return '\n'.join(lines) + '\n'
