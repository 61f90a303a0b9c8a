"""What the launch files start. The plan is plain data, so it is tested without `launch`."""

import functools
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bearing_eqf.config.files import NODES
from bearing_eqf.health import InputError

TOPICS = ('image', 'camera_info', 'imu', 'detections', 'cmd_vel')
LOG_LEVELS = ('debug', 'info', 'warn', 'error', 'fatal')
RESPAWN_DELAY = 1.0  # s
Arguments = Mapping[str, tuple[str, str]]  # name: (default, description)

_COMMON = {
    'params_file': ('', 'A ROS parameter file; config/observer.yaml lists every parameter.'),
    'namespace': ('', 'Namespace of the nodes and their relative topics.'),
    'single_process': ('false', 'Run the pipeline in one process, which decodes each image once.'),
    'respawn': ('false', 'Restart a node that dies. If false, the launch then ends with an error.'),
    'log_level': ('info', 'debug, info, warn, error or fatal.'),
}
OBSERVER_ARGUMENTS: Arguments = {
    **_COMMON,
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
    if _flag(values, 'mavlink') or values['mavlink_url']:
        starts.append(_node(values, shared, executable='mavlink_node'))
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
    ]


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


def _node(values: Mapping[str, str], shared: dict[str, Any], **options: Any) -> Start:
    if _flag(values, 'respawn'):
        options |= {'respawn': True, 'respawn_delay': RESPAWN_DELAY}
    return Start(shared | options)


def _shared(values: Mapping[str, str], files: list[str]) -> dict[str, Any]:
    remappings = [(topic, values[topic]) for topic in TOPICS if values.get(topic, topic) != topic]
    if values['params_file']:
        files = [*files, _existing(values, 'params_file')]
    # Files go past launch_ros unread, since the nodes accept more forms of them than it does.
    words = [word for file in files for word in ('--params-file', file)]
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
