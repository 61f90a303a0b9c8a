"""config/observer.yaml and docs/reference/parameters.md's table, made from the declarations."""

import textwrap

from bearing_eqf.config import PARAMETERS
from bearing_eqf.config.files import format_value
from bearing_eqf.config.schema import Parameter

# Setting these, even to their defaults, overrides a calibration file or silences a warning.
_LEFT_UNSET = ('imu.time_offset', 'camera.readout_time', 'camera.rectified')


def default_file() -> str:
    """A parameter file that changes nothing, with a comment on each parameter."""
    lines = [
        '# Every parameter at its default. Made by `bearing-eqf parameters`.',
        '/**:',
        '  ros__parameters:',
    ]
    for name, parameter in PARAMETERS.items():
        allowed = _allowed(parameter)
        comment = parameter.description + f' ({allowed})' * bool(allowed)
        lines += textwrap.wrap(comment, 100, initial_indent='    # ', subsequent_indent='    # ')
        unset = parameter.default == () or name in _LEFT_UNSET
        lines += [f'    {"# " * unset}{name}: {format_value(parameter.default)}', '']
    return '\n'.join(lines)


def markdown_table() -> str:
    """One row per parameter."""
    lines = ['| Parameter | Default | Allowed | Live | Meaning |', '|---|---|---|---|---|']
    for name, parameter in PARAMETERS.items():
        cells = (
            f'`{name}`',
            f'`{format_value(parameter.default)}`',
            _allowed(parameter),
            'yes' * parameter.live,
            parameter.description,
        )
        lines.append(f'| {" | ".join(cells)} |')
    return '\n'.join(lines) + '\n'


def _allowed(parameter: Parameter) -> str:
    if parameter.limits:
        return '{:g} to {:g}'.format(*parameter.limits)
    return ', '.join(parameter.choices)
