"""What users may rely on, as a listing, and what a later listing has lost of an earlier one.

At a release, run this file with its name. It stores the listing in a new folder of test/released,
with files as that release writes them. A stored folder is never changed.
"""

import argparse
import inspect
import itertools
import runpy
import shutil
import sys
import tempfile
from enum import Enum
from pathlib import Path
from unittest import mock

import numpy as np
import yaml

import bearing_eqf
from bearing_eqf import Bearings, Config, Estimate, Flow, InputError, Observer, Pipeline
from bearing_eqf.cli import entry, launching
from bearing_eqf.config import PARAMETERS
from bearing_eqf.config.reference import default_file
from bearing_eqf.formats import cdr, clouds
from bearing_eqf.recordings.messages import TYPESTORE

ROOT = Path(__file__).parents[2]


def listing():
    return {
        'names': dict(_names()),
        'attributes': _attributes(),
        'executables': _executables(),
        'commands': dict(_commands(entry._parser(), 'bearing-eqf')),
        'launch': _launch_arguments(),
        'parameters': {name: _parameter(p) for name, p in PARAMETERS.items()},
        'clouds': _cloud_fields(),
    }


def losses(old, new):
    """Each entry of `old` that `new` lacks or has changed, other than by adding to it."""
    return [
        f'{section} {name}: was {was}, is {new[section].get(name, "gone")}'
        for section, entries in old.items()
        for name, was in entries.items()
        if name not in new[section] or not _KEEPS[section](was, new[section][name])
    ]


def signature(function):
    """The arguments as Python writes them, with `name=` for one that has a default."""
    words = []
    arguments = list(inspect.signature(function).parameters.values())
    for argument, following in itertools.zip_longest(arguments, arguments[1:]):
        if argument.kind is argument.KEYWORD_ONLY and not any(w[0] == '*' for w in words):
            words.append('*')
        stars = {argument.VAR_POSITIONAL: '*', argument.VAR_KEYWORD: '**'}.get(argument.kind, '')
        words.append(stars + argument.name + '=' * (argument.default is not argument.empty))
        if argument.kind is argument.POSITIONAL_ONLY and (
            following is None or following.kind is not argument.kind
        ):
            words.append('/')
    return words


def _names():
    for name in bearing_eqf.__all__:
        thing = getattr(bearing_eqf, name)
        if not inspect.isclass(thing):
            yield name, signature(thing) if callable(thing) else 'value'
        elif issubclass(thing, Enum):
            yield from ((f'{name}.{member.name}', member.value) for member in thing)
        else:
            yield name, signature(thing)
            own = [kind for kind in thing.__mro__ if kind.__module__.startswith('bearing_eqf')]
            for member in sorted({key for kind in own for key in vars(kind) if key[0] != '_'}):
                value = getattr(thing, member)
                yield f'{name}.{member}', signature(value) if callable(value) else 'value'


def _attributes():
    """Those that docs/library.md names, and that only an instance has."""
    pipeline = Pipeline(Config().updated({'detector.type': 'none', 'imu.enabled': False}))
    return {
        type(thing).__name__: [name for name in names if hasattr(thing, name)]
        for thing, names in [
            (Observer(), ['health']),
            (Observer().health, ['problems']),
            (pipeline, ['health', 'observer']),
            (InputError('text'), ['kind']),
        ]
    }


def _executables():
    setuptools = mock.Mock()
    with mock.patch.dict(sys.modules, setuptools=setuptools):
        runpy.run_path(str(ROOT / 'setup.py'))
    scripts = setuptools.setup.call_args.kwargs['entry_points']['console_scripts']
    return {'bearing_eqf': [script.partition('=')[0].strip() for script in scripts]}


def _commands(parser, name):
    """`flags` tells what follows each flag. Optional positionals end in = or *."""
    positionals, required = [], []
    flags = {'--ros-args': 'values'} if parser.get_default('takes_ros_args') else {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, command in action.choices.items():
                yield from _commands(command, f'{name} {word}')
        elif action.option_strings:
            follows = 'values' if isinstance(action, argparse._AppendAction) else 'value'
            flags |= dict.fromkeys(action.option_strings, 'none' if action.nargs == 0 else follows)
            required += action.option_strings[:1] * action.required
        else:
            positionals.append(action.dest + {'?': '=', '*': '*'}.get(action.nargs, ''))
    yield name, {'positionals': positionals, 'flags': flags, 'required': required}


def _launch_arguments():
    with mock.patch.object(launching, 'launch_description', lambda arguments, _: list(arguments)):
        return {
            file.name: runpy.run_path(str(file))['generate_launch_description']()
            for file in sorted((ROOT / 'launch').glob('*.launch.py'))
        }


def _parameter(parameter):
    facts = {
        'type': parameter.kind.__name__ + '[]' * parameter.is_list,
        'limits': list(parameter.limits or ()),
        'choices': list(parameter.choices),
        'length': parameter.length,
        'live': parameter.live,
    }
    return {key: value for key, value in facts.items() if value}


def _cloud_fields():
    """Each field as its name, type and offset."""
    ids, ray, one = np.array([1]), np.array([[0.0, 0.0, 1.0]]), np.ones(1)
    estimate = Estimate(1, ids, ray, 0 * ray, one, one, 0 * ids)
    written = {
        'measured': clouds.write_bearings(Bearings(1, ids, ray), ''),
        'measured with sigma': clouds.write_bearings(Bearings(1, ids, ray, one), ''),
        'flow': clouds.write_flow(Flow(2, 1, ids, ray, 0 * ray, one), ''),
        'flow with rate': clouds.write_flow(Flow(2, 1, ids, ray, 0 * ray, one, ray[0]), ''),
        'filtered': clouds.write_estimate(estimate, ''),
        'points': clouds.write_image_points(estimate, ''),
    }
    return {
        name: [
            f'{field.name} {cdr.DATATYPES[field.datatype]} {field.offset}'
            for field in TYPESTORE.deserialize_cdr(data, 'sensor_msgs/msg/PointCloud2').fields
        ]
        for name, data in written.items()
    }


def _keeps_name(old, new):
    """Whether every call that fitted the old arguments fits the new ones, and means the same."""
    if not (isinstance(old, list) and isinstance(new, list)):
        return old == new
    before, after = (list(itertools.takewhile(lambda w: w[0] != '*', w)) for w in (old, new))
    return (
        [word.rstrip('=') for word in after[: len(before)]] == [w.rstrip('=') for w in before]
        and all(word in new or f'{word}=' in new for word in old if word != '*')
        and all(word in old or word[0] == '*' or word[-1] == '=' for word in new)
    )


def _keeps_command(old, new):
    count = len(old['positionals'])
    return (
        len(new['positionals']) >= count
        and all(
            now in (was, f'{was}=', f'{was.rstrip("=")}*')
            for was, now in zip(old['positionals'], new['positionals'], strict=False)
        )
        and all(word[-1] in '=*' for word in new['positionals'][count:])
        and all(
            new['flags'].get(flag) in (follows, f'{follows}s')
            for flag, follows in old['flags'].items()
        )
        and set(new['required']) <= set(old['required'])
    )


def _keeps_parameter(old, new):
    (low, high), (new_low, new_high) = (p.get('limits', (-np.inf, np.inf)) for p in (old, new))
    return (
        new['type'] == old['type']
        and new_low <= low <= high <= new_high
        and ('choices' not in new or set(old.get('choices', [None])) <= set(new['choices']))
        and new.get('length') in (None, old.get('length'))
        and new.get('live', False) >= old.get('live', False)
    )


def _keeps_all(old, new):
    return set(old) <= set(new)


def starts_with(old, new):
    return new[: len(old)] == old


_KEEPS = {
    'names': _keeps_name,
    'attributes': _keeps_all,
    'executables': _keeps_all,
    'commands': _keeps_command,
    'launch': _keeps_all,
    'parameters': _keeps_parameter,
    'clouds': starts_with,
}


def store(folder):
    folder.mkdir()
    text = yaml.safe_dump(listing(), default_flow_style=None, sort_keys=False, width=100)
    (folder / 'interface.yaml').write_text(text, encoding='utf-8')
    (folder / 'defaults.yaml').write_text(default_file(), encoding='utf-8')
    brief = ['duration:=0.25', 'imu_rate:=40', 'frame_rate:=20', 'shake:=0.2']
    with tempfile.TemporaryDirectory() as sim:
        assert entry.main(['simulate', '--output', sim, *(f'-s={word}' for word in brief)]) == 0
        parameters = str(shutil.copy(Path(sim, 'parameters.yaml'), folder))
        words = ['replay', f'{sim}/bag', '--params', parameters, '--output', str(folder)]
        assert entry.main(words) == 0
    (folder / 'report.html').unlink()
    with tempfile.TemporaryDirectory() as sim:  # a run that is long enough to measure the rig
        assert entry.main(['simulate', '--output', sim, '-s=duration:=5']) == 0
        assert entry.main(['replay', f'{sim}/bag', '--output', f'{sim}/out']) == 0
        shutil.copy(Path(sim, 'out', 'estimated_rig.yaml'), folder)


if __name__ == '__main__':
    store(ROOT / 'test' / 'released' / sys.argv[1])
