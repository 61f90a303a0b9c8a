"""Parameters as users write them: ROS parameter files and name:=value words."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import yaml

from bearing_eqf.config import PARAMETERS
from bearing_eqf.health import Health, InputError

NODES = ('feature_node', 'flow_node', 'observer_node', 'ibvs_node', 'mavlink_node')
_ROS_OWN = re.compile(r'use_sim_time$|start_type_description_service$|qos_overrides\.')
_REAL = re.compile(r'[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?')


class _Loader(yaml.SafeLoader):
    """Reads numbers as ROS does. To YAML 1.1, 1e-3 is text, 1:30 is 90 and 2024-05-01 a date."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag = super().resolve(kind, value, implicit)
        if kind is not yaml.ScalarNode or not implicit[0]:
            return tag
        if _REAL.fullmatch(value):
            return 'tag:yaml.org,2002:float'
        if tag.endswith(':timestamp') or (tag.endswith((':int', ':float')) and ':' in value):
            return 'tag:yaml.org,2002:str'
        return tag

    def construct_mapping(self, node: Any, deep: bool = False) -> dict:
        """ROS joins the groups under a key that repeats, where YAML would keep only the last."""
        groups: dict[str, Any] = {}
        pairs = []
        for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
            if not (isinstance(value, yaml.MappingNode) and key.tag.endswith(':str')):
                pairs.append((key, value))
            elif key.value in groups:
                groups[key.value].value += value.value
            else:
                groups[key.value] = yaml.MappingNode(value.tag, list(value.value))
                pairs.append((key, groups[key.value]))
        return super().construct_mapping(yaml.MappingNode(node.tag, pairs), deep)


def belongs_to_ros(name: str) -> bool:
    """Whether every ROS node has this parameter."""
    return bool(_ROS_OWN.match(name))


def parse_assignment(word: str) -> dict[str, Any]:
    """'observer.gain:=2' as {'observer.gain': 2}."""
    name, found, text = (part.strip() for part in word.partition(':='))
    if not found:
        raise InputError(f'{word} has no ":=". Write name:=value.', 'parameter')
    if name in PARAMETERS and PARAMETERS[name].kind is str and text[:1] not in ('"', "'"):
        is_list = PARAMETERS[name].joins and text.startswith('[')
        return {name: _load(text, f'The value of {name}') if is_list else text}
    return {} if belongs_to_ros(name) else {name: _load(text, f'The value of {name}')}


def parse_parameter_file(text: str, source: str, health: Health | None = None) -> dict[str, Any]:
    """The values that a ROS parameter file gives to this package's nodes, under dotted names."""
    return parse_parameter_files({source: text}, health or Health())


def parse_parameter_files(texts: Mapping[str, str], health: Health) -> dict[str, Any]:
    """Merge several parameter files, given by name. Ignored values are reported to `health`.

    As in rcl, the sections for one name are joined where it first appears, and a later name wins.
    """
    sections: dict[str, dict[str, Any]] = {}
    for source, text in texts.items():
        found = _read_sections(text, source)
        if not any(_is_ours(node) for node, _ in found):
            raise _no_sections(source)
        for node, given in found:
            sections.setdefault(node, {}).update(given)
    source = ' with '.join(texts)
    values: dict[str, Any] = {}
    setters: dict[str, str] = {}
    for node, given in sections.items():
        known = [name for name in given if name in PARAMETERS]
        if not _is_ours(node):
            for name in known[:1]:
                health.report(
                    f'parameter node {node}',
                    f'{source} gives {name} to {node}, which is none of {", ".join(NODES)}, so '
                    'that section is not used. Put it under "/**:".',
                )
            continue
        for name in known:
            # To name a node after a section for all of them is the usual way to make an exception.
            differs = values.get(name, given[name]) != given[name]
            if differs and (_is_wildcard(node) or not _is_wildcard(setters[name])):
                health.report(
                    f'parameter clash {source}',
                    f'{source} gives {name} to both {setters[name]} and {node}, and '
                    'the latter holds for the whole pipeline. Keep one, or choose with -p.',
                )
        values |= given
        setters |= dict.fromkeys(given, node)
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


def rewrite_for_ros(text: str, source: str) -> str:
    """A parameter file with the same content, in the narrow form that ROS's parser accepts."""
    return _format_sections(_read_sections(text, source))


def _is_ours(node: str) -> bool:
    return node.rpartition('/')[2] in ('*', '**', *NODES)


def _is_wildcard(node: str) -> bool:
    return node.endswith('*')


def _no_sections(source: str) -> InputError:
    return InputError(
        f'{source} has no parameters for these nodes. Begin it with the lines "/**:" and '
        '"  ros__parameters:", as `bearing-eqf parameters` shows. (A calibration goes in the '
        'parameter camera.calibration_file.)',
        'parameter',
    )


def _read_sections(text: str, source: str) -> list[tuple[str, dict[str, Any]]]:
    """Each node's name with its values."""
    # Text that is pasted from a web page is indented with no-break spaces.
    document = _load(text.replace('\xa0', ' ').replace('\u200b', ''), source)
    branches = list(_branches(document, ''))
    if not any(is_section for _, is_section, _ in branches):
        raise _no_sections(source)
    for path, is_section, tree in branches:
        if not (isinstance(tree, dict) if is_section else tree is None):
            name = 'What follows ros__parameters' if is_section else path.rpartition('/')[2]
            raise InputError(
                f'{source}: {name} is not a parameter of any node. Write each as "name: value", '
                'indented further than the line "ros__parameters:" above it.',
                'parameter',
            )
    return [(node, dict(_flatten(tree, ''))) for node, is_section, tree in branches if is_section]


def _format_sections(sections: Iterable[tuple[str, Mapping[str, Any]]]) -> str:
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


def _branches(tree: Any, path: str) -> Iterator[tuple[str, bool, Any]]:
    """Each path that ends in ros__parameters (True) or in a value (False), and what is there."""
    if not isinstance(tree, dict) or path.count('/') >= 20:
        yield path, False, tree
        return
    for key, value in tree.items():
        if key == 'ros__parameters':
            yield path, True, {} if value is None else value
        else:
            yield from _branches(value, f'{path}/{str(key).strip("/")}')


def _flatten(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict) and prefix.count('.') < 20:
        for key, value in tree.items():
            yield from _flatten(value, f'{prefix}{key}.')
    elif tree is not None or not any(name.startswith(prefix) for name in PARAMETERS):
        # That leaves out a group whose members are all commented out.
        yield prefix[:-1], tree
