"""How a parameter is declared, checked and listed."""

import dataclasses
import math
import numbers
import os
import reprlib
import typing
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from bearing_eqf.health import InputError


def parameter(
    default: Any,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    length: int | None = None,
    live: bool = False,
    joins: bool = False,
) -> Any:
    """Declare a field of a settings dataclass as a parameter.

    The field's type is bool, int, float, str, tuple[int, ...] or tuple[float, ...]. A list with a
    `length` may also be empty if its default is, which means "not set". `live` parameters can
    change while a node runs. A text that `joins` also takes a whole number or a list.
    """
    facts = {
        'description': description,
        'limits': limits,
        'choices': choices,
        'length': length,
        'live': live,
        'joins': joins,
    }
    return dataclasses.field(default=default, metadata=facts)


@dataclass(frozen=True)
class Parameter:
    """One declared parameter, under its full dotted name."""

    name: str
    kind: type
    is_list: bool
    default: Any
    description: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]
    length: int | None
    live: bool
    joins: bool

    def check(self, value: Any) -> Any:
        """Return `value` in the declared type, or raise InputError."""
        if hasattr(value, 'tolist'):  # NumPy's arrays and numbers, and rclpy's arrays
            value = value.tolist()
        if self.kind is str and isinstance(value, os.PathLike):
            value = os.fspath(value)
        items = value if isinstance(value, list | tuple) else [value]
        if self.joins and all(type(item) in (str, int) for item in items):
            value = ','.join(map(str, items))
        if not self.is_list:
            return self._check_item(value)
        if value is None:
            value = ()
        if not isinstance(value, Collection) or isinstance(value, str | bytes | dict):
            raise self._refusal(value, 'a list in square brackets')
        if self.length and len(value) != self.length and (len(value) or self.default):
            raise self._refusal(list(value), f'a list of {self.length} numbers')
        return tuple(self._check_item(item) for item in value)

    def _check_item(self, value: Any) -> Any:
        if self.kind is bool:
            if not isinstance(value, bool):
                raise self._refusal(value, 'true or false')
            return value
        if self.kind is str:
            if self.choices and value not in self.choices:
                raise self._refusal(value, 'one of ' + ', '.join(self.choices))
            if not isinstance(value, str):
                raise self._refusal(value, 'text (put it in quotes)')
            return value
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise self._refusal(value, 'a number, with a decimal point and no quotes or unit')
        if not abs(value) < 1e300:  # type: ignore[operator]
            raise self._refusal(value, 'a finite number')
        number = float(value)
        if self.kind is int and not number.is_integer():
            raise self._refusal(value, 'a whole number')
        if self.limits and not self.limits[0] <= number <= self.limits[1]:
            raise self._refusal(value, f'a value from {self.limits[0]:g} to {self.limits[1]:g}')
        return self.kind(number)

    def _refusal(self, value: Any, wanted: str) -> InputError:
        shown = 'empty' if value is None else reprlib.repr(value)
        return InputError(f'Parameter {self.name} is {shown}. Give {wanted}.', 'parameter')


def require_quaternion(name: str, value: tuple[float, ...], tolerance: float = 0.02) -> None:
    """Raise InputError unless it is unset or about of length 1."""
    if value and abs(math.hypot(*value) - 1) > tolerance:
        raise InputError(
            f'Parameter {name} is {list(value)}, of length {math.hypot(*value):.3g}. '
            'Give a unit quaternion in the order x, y, z, w.',
            'parameter',
        )


def parameters_of(section: Any, prefix: str = '') -> Iterator[Parameter]:
    """List the parameters of a settings dataclass and of the ones nested in it."""
    for field in dataclasses.fields(section):
        if dataclasses.is_dataclass(field.type):
            yield from parameters_of(field.type, f'{prefix}{field.name}.')
        elif field.metadata:
            items = typing.get_args(field.type)
            kind: Any = items[0] if items else field.type
            yield Parameter(prefix + field.name, kind, bool(items), field.default, **field.metadata)
