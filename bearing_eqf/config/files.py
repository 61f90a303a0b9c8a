"""Parameters as users write them: ROS parameter files and name:=value words."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from bearing_eqf.config import PARAMETERS
from bearing_eqf.health import InputError

NODES = ('feature_node', 'flow_node', 'observer_node', 'ibvs_node')
_ROS_OWN = re.compile(r'use_sim_time$|start_type_description_service$|qos_overrides\.')


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, as ROS does and YAML 1.1 does not."""


_Loader.add_implicit_resolver(
    'tag:yaml.org,2002:float',
    re.compile(r'[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$'),
    list('-+.0123456789'),
)


def belongs_to_ros(name: str) -> bool:
    """Whether every ROS node has this parameter."""
    return bool(_ROS_OWN.match(name))


def parse_assignment(word: str) -> dict[str, Any]:
    """'observer.gain:=2' as {'observer.gain': 2}."""
    name, found, text = word.partition(':=')
    if not found:
        raise InputError(f'{word} has no ":=". Write name:=value.', 'parameter')
    if name in PARAMETERS and PARAMETERS[name].kind is str and text[:1] not in ('"', "'"):
        return {name: text}
    return {} if belongs_to_ros(name) else {name: _load(text, f'The value of {name}')}


def parse_parameter_file(text: str, source: str) -> dict[str, Any]:
    """The values that a ROS parameter file gives to this package's nodes, under dotted names."""
    document = _load(text, source)
    sections = list(_sections(document, ''))
    ours = [(n, v) for n, v in sections if n.rpartition('/')[2] in ('*', '**', *NODES)]
    if not ours:
        raise InputError(
            f'{source} has no parameters for these nodes. Begin it with the lines "/**:" and '
            '"  ros__parameters:", as `bearing-eqf parameters` shows.',
            'parameter',
        )
    values: dict[str, Any] = {}
    # As in ROS, a section for a node by name wins over one for all nodes.
    for _, section in sorted(ours, key=lambda pair: not pair[0].endswith('*')):
        values.update(_flattened(section, ''))
    return {name: value for name, value in values.items() if not belongs_to_ros(name)}


def format_parameter_file(values: Mapping[str, Any]) -> str:
    """A file that gives these values to every node."""
    return _format_sections([('/**', values)])


def format_value(value: Any) -> str:
    """YAML that ROS reads as this value.

    ROS refuses a list that mixes 0 with 0.5, and reads a bare y as true.
    """
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, list | tuple):
        if any(isinstance(item, float) for item in value):
            value = [float(item) if type(item) is int else item for item in value]
        return '[' + ', '.join(map(format_value, value)) + ']'
    return yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]


def rewritten_for_ros(text: str, source: str) -> str:
    """A parameter file with the same content, in the narrow form that ROS's parser accepts."""
    sections = list(_sections(_load(text, source), ''))
    if not sections:
        parse_parameter_file(text, source)
    return _format_sections([(node, dict(_flattened(tree, ''))) for node, tree in sections])


def _format_sections(sections: list[tuple[str, Mapping[str, Any]]]) -> str:
    """Empty lists are left out: they mean "unset", and ROS cannot read them."""
    lines = []
    for node, values in sections:
        given = [
            f'    {name}: {format_value(value)}'
            for name, value in values.items()
            if value is not None and format_value(value) != '[]'
        ]
        if given:
            lines += [f'/{node.lstrip("/")}:', '  ros__parameters:', *given]
    return ''.join(line + '\n' for line in lines)


def _load(text: str, source: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, 'problem_mark', None)
        where = f' at line {mark.line + 1}' if mark else ''
        cause = getattr(error, 'problem', None) or 'it cannot be read'
        raise InputError(
            f'{source} is not valid YAML{where}: {cause}. Check the brackets, and indent with '
            'spaces, not tabs.',
            'parameter',
        ) from None


def _sections(tree: Any, node: str) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict) and node.count('/') < 20:
        for key, value in tree.items():
            if key == 'ros__parameters':
                yield node, value or {}
            else:
                yield from _sections(value, f'{node}/{key}')


def _flattened(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict) and prefix.count('.') < 20:
        for key, value in tree.items():
            yield from _flattened(value, f'{prefix}{key}.')
    else:
        yield prefix[:-1], tree
