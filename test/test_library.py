"""The pages on the library and on troubleshooting, against the product."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import bearing_eqf
from bearing_eqf.geometry import sphere

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / 'docs/reference/library.md').read_text('utf-8')
PIPELINE, OBSERVER, BAD_INPUT = re.findall(r'```python\n(.*?)```', PAGE, re.DOTALL)


def run(example):
    names = {}
    exec(example, names)
    return names


@pytest.mark.parametrize(('example', 'key'), [(OBSERVER, 7), (PIPELINE, 0)], ids=['o', 'p'])
def test_the_examples_give_the_bearing_as_it_is_now(example, key):
    names = run(example)
    estimate = names['estimate']
    assert (estimate.stamp_ns, estimate.ids.tolist()) == (names['now_ns'], [key])
    error = sphere.angle(estimate.directions[0], names['true_bearing'](estimate.stamp_ns))
    assert np.degrees(error) < 0.15
    assert not (names.get('observer') or names['pipeline']).health.problems


def test_the_example_of_bad_input(capsys):
    run(BAD_INPUT)
    assert capsys.readouterr().out.startswith('imu.stamp 1 ')


def test_the_page_lists_exactly_the_public_names():
    table = PAGE[: PAGE.index('Stamps are')]
    cells = re.findall(r'^\| (`.*?) \|', table, re.MULTILINE)
    assert sorted(re.findall(r'\w+', ' '.join(cells))) == sorted(bearing_eqf.__all__)


def test_every_member_on_the_page_exists():
    for name in ('Observer', 'Pipeline'):
        section = PAGE.split(f'## {name}\n')[1].split('\n## ')[0]
        members = re.findall(r'^\| `([a-z_]+)', section, re.MULTILINE)
        made = getattr(bearing_eqf, name)(bearing_eqf.Config())
        assert members
        assert [member for member in members if not hasattr(made, member)] == []


def test_every_message_that_troubleshooting_quotes_exists():
    texts = '\n'.join(
        node.value
        for path in Path(bearing_eqf.__file__).parent.rglob('*.py')
        for node in ast.walk(ast.parse(path.read_text('utf-8')))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quotes = re.findall('"(.*?)"', (ROOT / 'docs/guides/troubleshooting.md').read_text('utf-8'))
    assert len(quotes) > 40
    assert [quote for quote in quotes if quote not in texts] == []
