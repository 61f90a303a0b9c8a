"""The syntax of calibration files: YAML, OpenCV's YAML and XML, JSON and ROS's INI.

Each becomes nested dicts and lists. Keys are folded to lower case without separators, because
tools disagree on them (`Camera_Matrix`, `cameraMatrix`), and scalars stay text until asked for.
"""

import contextlib
import json
import math
import re
from typing import Any
from xml.etree import ElementTree

import yaml

from bearing_eqf.health import InputError

_INI_BLOCK = re.compile(r'^[ \t]*([a-z][a-z ]*)\n((?:[ \t]*[-+.\d].*\n?)+)', re.MULTILINE)


def fault(message: str) -> InputError:
    """An error in the content of a calibration."""
    return InputError(message, 'calibration')


def fold(name: str) -> str:
    """A key or a model's name, without case and separators."""
    return re.sub(r'[\s_-]', '', name).lower()


class Section:
    """A mapping from a file, whose values are checked as they are read."""

    def __init__(self, content: Any) -> None:
        items = content.items() if isinstance(content, dict) else ()
        self._content = {fold(key): value for key, value in items}

    def names(self) -> list[str]:
        """The folded keys, in the file's order."""
        return list(self._content)

    def find(self, *names: str) -> str | None:
        """The first of these keys that the section has."""
        return next((name for name in names if fold(name) in self._content), None)

    def value(self, name: str) -> Any:
        """Return the value of a required key."""
        if not self.find(name):
            raise fault(f'{name} is missing. Add it, or check that the file is complete.')
        return self._content[fold(name)]

    def text(self, name: str, default: str = '') -> str:
        """A word, or `default` if the key is absent."""
        value = self._content.get(fold(name), default)
        if not isinstance(value, str):
            raise fault(f'{name} is not a single value. Correct it.')
        return value.strip()

    def numbers(self, name: str, *counts: int) -> list[float]:
        """Read a number, list, list of rows or {rows, cols, data} as a flat list.

        `counts` are the lengths that are allowed.
        """
        value, declared = self.value(name), 0.0
        if isinstance(value, dict):
            matrix = Section(value)
            value = matrix._content.get('data', [value])
            if not counts and matrix.find('rows') and matrix.find('cols'):
                declared = _number(name, matrix.text('rows')) * _number(name, matrix.text('cols'))
        if isinstance(value, str):
            value = value.split()
        rows = [
            row if isinstance(row, list) else [row]
            for row in (value if isinstance(value, list) else [value])
        ]
        count = sum(map(len, rows))
        if count > 64 or (counts and count not in counts) or count < declared:
            wanted = ' or '.join(map(str, counts)) or f'{declared or 5:g}'
            raise fault(
                f'{name} has {count} values where it needs {wanted}. '
                'Check its commas, and write decimals with a point.'
            )
        return [_number(name, item) for row in rows for item in row]

    def number(self, name: str) -> float:
        """A single number."""
        return self.numbers(name, 1)[0]


def _number(name: str, item: Any) -> float:
    if not isinstance(item, str):
        raise fault(f'{name} holds something other than numbers. Correct it.')
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(item.replace('−', '-'))):
            return number
    raise fault(f'{name} holds {item[:40]!r}. Give a finite number, with a decimal point.')


def parse(text: str) -> Section:
    """The top level of a file, in whichever syntax its content shows."""
    text = text.replace('\xa0', ' ').replace('\u200b', '')
    try:
        if text.lstrip().startswith('<'):
            return Section(_from_xml(text))
        if re.search(r'^\s*\[image\]', text, re.MULTILINE):
            return Section(_from_ini(text))
        with contextlib.suppress(ValueError):  # what is not strict JSON may still be YAML
            return Section(json.loads(text, parse_float=str, parse_int=str, parse_constant=str))
        return Section(_from_yaml(text))
    except RecursionError:
        raise fault('It is nested too deeply. Check that it is the right file.') from None


def _from_xml(text: str) -> Any:
    def content(element: ElementTree.Element) -> Any:
        if len(element):
            return {child.tag.rpartition('}')[2]: content(child) for child in element}
        return (element.text or '').strip().strip('"')

    if '<!ENTITY' in text:
        raise fault("It defines XML entities, which OpenCV's files never do. Remove them.")
    try:
        # The text is decoded already, whatever encoding its declaration names.
        return content(ElementTree.fromstring(re.sub(r'^\s*<\?xml.*?\?>', '', text)))
    except ElementTree.ParseError as error:
        raise fault(f'It is not valid XML ({error}). Correct that line.') from None


def _from_ini(text: str) -> dict:
    blocks = _INI_BLOCK.findall(text)
    content = {name.strip(): numbers for name, numbers in blocks}
    if len(content) < len(blocks):
        raise fault('It holds several cameras. Use the YAML file of one of them.')
    return content


class _Loader(yaml.BaseLoader):
    """Leaves scalars as text and ignores tags, such as !!opencv-matrix."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise fault(f'{key.value[:40]} appears again in line {line}. Keep only one.')
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _from_yaml(text: str) -> Any:
    # OpenCV writes '%YAML:1.0', and accepts tabs and 'key:value'. YAML does none of that.
    text = re.sub(r'^[ \t]*%YAML.*', '', text, flags=re.MULTILINE)
    text = re.sub(r'^([ \t]*[A-Za-z_]\w*):(?=\S)', r'\1: ', text, flags=re.MULTILINE)
    text = re.sub('[\x7f-\x9f]', '?', text)
    errors = []
    for spaced in dict.fromkeys(text.expandtabs(width) for width in (8, 4, 3, 2)):
        try:
            # `ros2 topic echo` prints one document for each message.
            return next(filter(None, yaml.load_all(spaced, _Loader)), None)
        except yaml.YAMLError as error:
            errors.append(error)
    mark = getattr(errors[0], 'problem_mark', None)
    place = f' in line {mark.line + 1}' if mark else ''
    problem = getattr(errors[0], 'problem', 'it has a control character')
    raise fault(f'It is not valid YAML{place}: {problem}. Check the brackets and the indentation.')
