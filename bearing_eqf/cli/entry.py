"""The `bearing-eqf` command line. Each command imports only what it needs."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from bearing_eqf.cli import commands
from bearing_eqf.health import InputError
from bearing_eqf.live.access import DEFAULT_ADDRESS
from bearing_eqf.live.source import VARIABLE
from bearing_eqf.version import VERSION

_ROS_MODULES = ('rclpy', 'rcl_interfaces', 'std_srvs')
_SOURCES = "a camera's number or device, an RTSP or HTTP stream, a video file"


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 problems found or no bearings, 2 unusable input, 130 interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # the texts have symbols that a locale may lack
        sys.stdout.reconfigure(errors='replace')
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index('--ros-args') if '--ros-args' in words else len(words)
    parser = _parser()
    arguments = parser.parse_args(words[:split])
    arguments.ros_args = words[split:]
    if arguments.ros_args and not arguments.takes_ros_args:
        parser.error('this command takes no --ros-args; pass parameters with -p or --params')
    try:
        return arguments.command(arguments)
    except InputError as error:
        print(f'error: {error}', file=sys.stderr)
        return 1 if error.kind == 'replay.empty' else 2
    except ModuleNotFoundError as error:
        print(f'error: {_missing(error.name or "")}', file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        cause = f'{error.filename}: {error.strerror}' if error.filename else error
        remedy = 'Check the path, its permissions and the free space.'
        print(f'error: {cause}. {remedy}', file=sys.stderr)
    except KeyboardInterrupt:
        return 0 if arguments.takes_ros_args else 130
    return 2


def _missing(module: str) -> str:
    package = module.partition('.')[0]
    if package in _ROS_MODULES or package.endswith('_msgs'):
        return (
            f'This command needs ROS 2, but {package} is not installed. Source a ROS 2 '
            'installation, or run `make setup` in a clone and use its .venv.'
        )
    package = {'serial': 'pyserial'}.get(package, package)
    return (
        f'This command needs the Python package {package}. Install it: pip install {package}. On '
        'a ROS machine, do so in the virtual environment of docs/getting-started.md.'
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog='bearing-eqf',
        description='Filtered bearings for visual servoing, from a gyro, flow and a detector.',
    )
    parser.add_argument('--version', action='version', version=f'%(prog)s {VERSION}')
    choices = parser.add_subparsers(metavar='COMMAND', required=True)

    def add(name: str, ros: bool = False) -> argparse.ArgumentParser:
        command = getattr(commands, name)
        epilog = 'It also takes --ros-args, for remapping and parameters.' if ros else None
        sub = choices.add_parser(
            name, help=command.__doc__, description=command.__doc__, epilog=epilog
        )
        sub.set_defaults(command=command, takes_ros_args=ros)
        return sub

    sub = add('live', ros=True)
    sub.add_argument('source', metavar='SOURCE', help=f'{_SOURCES}, or the word simulator')
    _listen_option(sub)
    _parameter_options(sub)
    _scenario_options(sub)

    _listen_option(add('view', ros=True))

    add('camera', ros=True).add_argument(
        'source', nargs='?', metavar='SOURCE', help=f'{_SOURCES} (default: ${VARIABLE})'
    )

    sub = add('run', ros=True)
    sub.add_argument(
        'nodes',
        nargs='*',
        metavar='NODE',
        help='feature_node, flow_node, observer_node, ibvs_node or mavlink_node '
        '(default: the first three)',
    )

    sub = add('replay')
    _recording_options(sub)
    _parameter_options(sub)
    _output_options(sub)
    sub.add_argument('--video', action='store_true', help='also write overlay.mp4')
    sub.add_argument(
        '--select',
        metavar='X,Y[,X,Y][@SECONDS]',
        help='choose the target by a click or a box, in the first image or that much later',
    )

    for name in ('check', 'calibrate'):
        sub = add(name)
        _recording_options(sub)
        _parameter_options(sub)

    _recording_options(add('play', ros=True))

    sub = add('echo', ros=True)
    sub.add_argument(
        'topic',
        nargs='?',
        default='bearings/filtered',
        metavar='TOPIC',
        help='default: %(default)s',
    )
    sub.add_argument('--rate', type=float, default=2.0, metavar='HZ', help='default: %(default)s')
    sub.add_argument('--once', action='store_true', help='end after one message')

    sub = add('simulate', ros=True)
    _scenario_options(sub)
    where = sub.add_mutually_exclusive_group(required=True)
    where.add_argument(
        '--output', type=Path, metavar='DIR', help='write DIR/bag and DIR/parameters.yaml'
    )
    where.add_argument('--live', action='store_true', help='publish in real time, obeying cmd_vel')
    sub.add_argument('--overwrite', action='store_true', help='replace earlier results')
    sub.add_argument(
        '--servo', action='store_true', help='start away from the goal, and shake less'
    )

    for name in ('demo', 'servo'):
        sub = add(name)
        _scenario_options(sub)
        _parameter_options(sub)
        _output_options(sub, 'also write DIR/report.html', required=False)
        sub.add_argument(
            '--domain',
            type=int,
            choices=range(102),
            metavar='N',
            help='ROS_DOMAIN_ID (default: a random one)',
        )

    sub = add('paper')
    _output_options(sub, 'where the plots go (default: paper_plots)', required=False)
    sub.add_argument('--runs', type=int, default=200, help='default: %(default)s')
    sub.add_argument('--seed', type=int, default=0, help='default: %(default)s')
    sub.add_argument(
        '--outliers', type=float, default=0.01, metavar='SHARE', help='default: %(default)s'
    )

    sub = add('pad')
    _parameter_options(sub)
    _output_options(sub, 'write DIR/pad.pdf and DIR/pad.yaml')
    sub.add_argument(
        '--paper', choices=('a4', 'a3', 'letter'), help='split the pad into sheets of this size'
    )

    add('parameters').add_argument('--markdown', action='store_true', help='as a table')
    return parser


def _listen_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--listen',
        default=DEFAULT_ADDRESS,
        metavar='[HOST:]PORT',
        help="the live view's address; any but loopback gets a token (default: %(default)s)",
    )


def _recording_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        'input', type=Path, metavar='INPUT', help='a ROS 1 or 2 bag, a EuRoC folder or a video'
    )
    parser.add_argument(
        '--topic',
        action='append',
        default=[],
        metavar='ROLE=NAME',
        help='choose a topic for image, camera_info, imu, measured, detections, select, truth or '
        'tf_static',
    )
    parser.add_argument('--gyro', type=Path, metavar='CSV', help='the gyro log of a video')


def _parameter_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--params',
        action='append',
        default=[],
        type=Path,
        metavar='FILE',
        help='a ROS parameter file',
    )
    parser.add_argument(
        '-p',
        dest='assignments',
        action='append',
        default=[],
        metavar='NAME:=VALUE',
        help='set a parameter',
    )


def _scenario_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '-s',
        dest='scenario',
        action='append',
        default=[],
        metavar='NAME:=VALUE',
        help='set a field of the scenario, such as duration:=20 or target:=ball',
    )


def _output_options(
    parser: argparse.ArgumentParser, text: str = 'the folder for the results', required: bool = True
) -> None:
    parser.add_argument('--output', type=Path, required=required, metavar='DIR', help=text)
    parser.add_argument('--overwrite', action='store_true', help='replace earlier results')


def node() -> int:
    """The executables that are named after a node."""
    return main(['run', Path(sys.argv[0]).name, *sys.argv[1:]])
