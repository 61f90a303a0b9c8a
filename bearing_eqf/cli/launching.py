"""What the launch files start. The plan is plain data, so it is tested without `launch`."""

import difflib
import functools
import json
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bearing_eqf.config import PARAMETERS, Config
from bearing_eqf.config.files import NODES, format_value, parse_assignment
from bearing_eqf.health import InputError
from bearing_eqf.live.access import DEFAULT_ADDRESS, Access
from bearing_eqf.live.source import SIMULATOR, VARIABLE, Source

TOPICS = ('image', 'camera_info', 'imu', 'detections', 'cmd_vel')
LOG_LEVELS = ('debug', 'info', 'warn', 'error', 'fatal')
RESPAWN_DELAY = 1.0  # s
Arguments = Mapping[str, tuple[str, str]]  # name: (default, description)
_FILES = ('observer.launch.py', 'servo.launch.py')
# What `launch` itself reads from the same line.
_LAUNCH_OWN = (
    'launch-prefix',
    'emulate_tty',
    'sigterm_timeout',
    'sigkill_timeout',
    'ros_namespace',
)

_COMMON = {
    'view': ('false', f'Serve the live view: true for {DEFAULT_ADDRESS}, or give [HOST:]PORT.'),
    'params_file': ('', 'A ROS parameter file; config/observer.yaml lists every parameter.'),
    'rig_file': ('', 'A saved estimated_rig.yaml, which is read after params_file.'),
    'namespace': ('', 'Namespace of the nodes and their relative topics.'),
    'single_process': ('false', 'Run the pipeline in one process, which decodes each image once.'),
    'respawn': ('false', 'Restart a node that dies. If false, the launch then ends with an error.'),
    'log_level': ('info', 'debug, info, warn, error or fatal.'),
}
OBSERVER_ARGUMENTS: Arguments = {
    **_COMMON,
    'source': ('', 'A camera, a stream, a video or simulator, if you have no driver.'),
    'image': ('image', 'Image or CompressedImage topic.'),
    'camera_info': ('camera_info', 'CameraInfo topic.'),
    'imu': ('imu', 'Imu topic.'),
    'detections': ('detections', 'Pixels from your own detector, for detector.type external.'),
    'controller': ('false', 'Also start ibvs_node, which is disabled until you enable it.'),
    'cmd_vel': ('cmd_vel', "The controller's output topic."),
    'mavlink': ('false', 'Also start mavlink_node, on the mavlink.url of params_file.'),
    'mavlink_url': ('', 'Also start mavlink_node, on this link.'),
    'use_sim_time': ('false', 'Follow /clock, which the player of `bag` then publishes.'),
    'bag': ('', 'A recording to play into the nodes. The launch ends with it.'),
}
SERVO_ARGUMENTS: Arguments = {
    **_COMMON,
    'duration': ('.inf', 'Seconds after which the simulator, and the launch, end.'),
}


class Start(NamedTuple):
    """One process. `options` are keyword arguments of launch_ros's Node."""

    options: dict[str, Any]

    def ends_all(self, code: int) -> bool:
        """Whether the launch is to end, now that this has. Raises InputError if that is a failure.

        Code 2 is for unusable parameters, which a restart would not mend.
        """
        if self.options.get('respawn') and code != 2:
            return False
        if code:
            name = ' '.join([self.options['executable'], *self.options.get('arguments', [])[:1]])
            raise InputError(
                f'{name} died with code {code}, so the launch ends. Mend what it says above, or '
                'pass respawn:=true to have a node restarted.'
            )
        return True


def plan_observer(values: Mapping[str, str]) -> list[Start]:
    """The pipeline and, if asked for, the controller, the bridge and the player."""
    shared = _shared(values, [])
    starts = _pipeline(values, shared)
    if _flag(values, 'controller'):
        starts.append(_node(values, shared, executable='ibvs_node'))
    if _flag(values, 'mavlink') or values['mavlink_url'] or values.get('mavlink.url'):
        starts.append(_node(values, shared, executable='mavlink_node'))
    starts += _view(values, shared) + _source(values, shared)
    if values['bag']:
        player = {'executable': 'bearing-eqf', 'arguments': ['play', _existing(values, 'bag')]}
        starts.append(Start({**shared, **player}))
    return starts


def plan_servo(values: Mapping[str, str], simulator_parameters: str) -> list[Start]:
    """The pipeline, the controller, and the simulator that it steers."""
    shared = _shared({**values, 'use_sim_time': 'true'}, [simulator_parameters])
    words = ['simulate', '--live', '--servo', '-s', f'duration:={values["duration"]}']
    return [
        *_pipeline(values, shared),
        _node(values, shared, executable='ibvs_node'),
        Start({**shared, 'executable': 'bearing-eqf', 'arguments': words}),
        *_view(values, shared),
    ]


def require_known(names: Iterable[str], arguments: Arguments, is_included: bool) -> None:
    """Raise InputError for a name that is no launch argument and no parameter.

    A launch file that includes ours passes on all its own names, so those cannot be judged.
    """
    known = [*arguments, *PARAMETERS]
    for name in () if is_included else names:
        if name not in known and not name.startswith(_LAUNCH_OWN):
            close = difflib.get_close_matches(name, known, 1)
            close = [each for each in known if each.endswith(f'.{name}')] or close
            remedy = '`--show-args` and `bearing-eqf parameters` list the names.'
            raise InputError(
                f'There is no launch argument or parameter {name}. '
                + (f'Did you mean {close[0]}?' if close else remedy)
            )


def launch_description(
    arguments: Arguments, plan: Callable[[Mapping[str, str]], list[Start]]
) -> Any:
    """Declare the arguments, and start what `plan` makes of their values."""
    from launch import LaunchDescription
    from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
    from launch_ros.actions import Node

    def on_exit(start: Start, event: Any, context: Any) -> list[Any]:
        return [Shutdown()] if not context.is_shutdown and start.ends_all(event.returncode) else []

    def begin(context: Any) -> list[Any]:
        is_included = not any(Path(word).name in _FILES for word in sys.argv)
        given = [word.partition(':=')[0] for word in context.argv if ':=' in word]
        require_known(given, arguments, is_included)
        return [
            Node(**start.options, on_exit=functools.partial(on_exit, start))
            for start in plan(context.launch_configurations)
        ]

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=begin)])


def _pipeline(values: Mapping[str, str], shared: dict[str, Any]) -> list[Start]:
    if _flag(values, 'single_process'):
        return [_node(values, shared, executable='bearing-eqf', arguments=['run'])]
    return [_node(values, shared, executable=name) for name in NODES[:3]]


def _view(values: Mapping[str, str], shared: dict[str, Any]) -> list[Start]:
    text = values.get('view', 'false').lower()
    if text in ('false', '0'):
        return []
    address = DEFAULT_ADDRESS if text in ('true', '1') else text
    Access.parse(address)
    words = ['view', '--listen', address]
    return [_node(values, shared, executable='bearing-eqf', arguments=words)]


def _source(values: Mapping[str, str], shared: dict[str, Any]) -> list[Start]:
    if not (text := values.get('source')):
        return []
    if values['bag']:
        raise InputError('The launch arguments source and bag are both given. Leave one out.')
    if text == SIMULATOR:
        return [_node(values, shared, executable='bearing-eqf', arguments=['simulate', '--live'])]
    hidden = {VARIABLE: Source.parse(text).address}
    options = {'executable': 'bearing-eqf', 'arguments': ['camera'], 'additional_env': hidden}
    return [_node(values, shared, **options)]


def _parameters(values: Mapping[str, str]) -> list[str]:
    """The parameters among the launch arguments, checked, as words for ROS."""
    given: dict[str, Any] = {}
    for name in filter(PARAMETERS.__contains__, values):
        given |= parse_assignment(f'{name}:={values[name]}')
    Config().updated(given)
    return [word for name in given for word in ('-p', f'{name}:={format_value(given[name])}')]


def _node(values: Mapping[str, str], shared: dict[str, Any], **options: Any) -> Start:
    if _flag(values, 'respawn'):
        options |= {'respawn': True, 'respawn_delay': RESPAWN_DELAY}
    return Start(shared | options)


def _shared(values: Mapping[str, str], files: list[str]) -> dict[str, Any]:
    remappings = [(topic, values[topic]) for topic in TOPICS if values.get(topic, topic) != topic]
    files = files + [_existing(values, n) for n in ('params_file', 'rig_file') if values.get(n)]
    # Files go past launch_ros unread, since the nodes accept more forms of them than it does.
    words = [word for file in files for word in ('--params-file', file)]
    words += _parameters(values)
    if _flag(values, 'use_sim_time'):
        words += ['-p', 'use_sim_time:=true']
    level = values['log_level'].lower()
    if level not in LOG_LEVELS:
        raise InputError(
            f'The launch argument log_level is "{level}". Give one of {", ".join(LOG_LEVELS)}.'
        )
    if level != 'info':
        words += ['--log-level', level]
    if values.get('mavlink_url'):  # the other nodes take it to mean that the gyro is the vehicle's
        words += ['-p', f'mavlink.url:={json.dumps(values["mavlink_url"])}']
    return {
        'package': 'bearing_eqf',
        'namespace': values['namespace'] or None,
        'remappings': remappings,
        'ros_arguments': words,
        'output': 'screen',
    }


def _flag(values: Mapping[str, str], name: str) -> bool:
    text = values.get(name, 'false').lower()
    if text not in ('true', 'false', '1', '0'):
        raise InputError(f'The launch argument {name} is "{values[name]}". Give true or false.')
    return text in ('true', '1')


def _existing(values: Mapping[str, str], name: str) -> str:
    path = Path(values[name]).expanduser()
    if not path.exists():
        raise InputError(f'{name}:={path} does not exist. Check the path.')
    return str(path.resolve())
