"""Today's names, commands, launch arguments, parameters and fields hold those of each release."""

from pathlib import Path

import pytest
import yaml

from public_interface import listing, losses, signature

LISTINGS = sorted(Path(__file__).parent.glob('*/interface.yaml'))


def test_every_release_is_stored():
    assert {'6f58ff4', '1babe02'} <= {file.parent.name for file in LISTINGS}


@pytest.mark.parametrize('file', LISTINGS, ids=lambda file: file.parent.name)
def test_nothing_of_a_release_is_lost(file):
    released, today = yaml.safe_load(file.read_text('utf-8')), listing()
    assert all(released.values())
    assert losses(released, today) == []


def is_kept(section, old, new):
    return not losses({section: {'entry': old}}, {section: {'entry': new}})


def test_an_entry_may_come_but_not_go():
    few, many = {'names': {'A': []}}, {'names': {'B': [], 'A': []}}
    assert losses(few, many) == []
    assert losses(many, few) == ['names B: was [], is gone']


@pytest.mark.parametrize(
    ('function', 'kept'),
    [
        (lambda a, b=2, *, c=2: 0, True),
        (lambda a=1, b=1, *, c=1: 0, True),
        (lambda a, b=1, d=1, *, e=1, c=1: 0, True),
        (lambda a, b=1, c=1: 0, True),
        (lambda a, *, c=1: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b, *, c=1: 0, False),
        (lambda b=1, a=1, *, c=1: 0, False),
        (lambda a, d=1, b=1, *, c=1: 0, False),
        (lambda a, b=1, *, c=1, d: 0, False),
        (lambda a, *, b=1, c=1: 0, False),
        (lambda a, b=1, /, *, c=1: 0, False),
    ],
)
def test_arguments_may_only_be_added_at_the_end_and_optional(function, kept):
    assert is_kept('names', signature(lambda a, b=1, *, c=1: 0), signature(function)) == kept


@pytest.mark.parametrize(
    ('change', 'kept'),
    [
        ({'flags': {'--new': 'none', '--gyro': 'values'}}, True),
        ({'positionals': ['input', 'output=', 'more*']}, True),
        ({'flags': {}}, False),
        ({'flags': {'--gyro': 'none'}}, False),
        ({'required': ['--gyro']}, False),
        ({'positionals': ['input']}, False),
        ({'positionals': ['output', 'input']}, False),
        ({'positionals': ['input', 'output', 'more']}, False),
    ],
)
def test_a_command_may_only_take_more(change, kept):
    old = {'positionals': ['input', 'output'], 'flags': {'--gyro': 'value'}, 'required': []}
    assert is_kept('commands', old, old | change) == kept


@pytest.mark.parametrize(
    ('old', 'new', 'kept'),
    [
        ({'limits': [1, 2]}, {'limits': [0, 3]}, True),
        ({'limits': [1, 2]}, {'live': True}, True),
        ({'choices': ['a']}, {'choices': ['b', 'a']}, True),
        ({'limits': [0, 3]}, {'limits': [0, 2]}, False),
        ({}, {'limits': [0, 2]}, False),
        ({'choices': ['a', 'b']}, {'choices': ['a']}, False),
        ({}, {'choices': ['a']}, False),
        ({}, {'type': 'int'}, False),
        ({'length': 3}, {'length': 4}, False),
        ({'live': True}, {}, False),
    ],
)
def test_a_parameter_may_only_allow_more(old, new, kept):
    assert is_kept('parameters', {'type': 'float'} | old, {'type': 'float'} | new) == kept


@pytest.mark.parametrize(
    ('fields', 'kept'),
    [
        (['x f4 0', 'id u4 4', 'new f4 8'], True),
        (['x f4 0'], False),
        (['id u4 0', 'x f4 4'], False),
        (['x f4 0', 'id f4 4'], False),
    ],
)
def test_fields_may_only_be_added_at_the_end(fields, kept):
    assert is_kept('clouds', ['x f4 0', 'id u4 4'], fields) == kept
