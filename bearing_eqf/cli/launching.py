"""What the launch files start. The plan is plain data, so it is tested without `launch`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bearing_eqf.config.files import NODES
from bearing_eqf.health import InputError

TOPICS = ('image', 'camera_info', 'imu', 'detections')
Arguments = Mapping[str, tuple[str, str]]  # name: (default, description)

_COMMON = {
    'params_file': ('', 'A ROS parameter file; config/observer.yaml lists every parameter.'),
    'namespace': ('', 'Namespace of the nodes and their relative topics.'),
    'single_process': ('false', 'Run the pipeline in one process, which decodes each image once.'),
}
OBSERVER_ARGUMENTS: Arguments = {
    **_COMMON,
    'image': ('image', 'Image or CompressedImage topic.'),
    'camera_info': ('camera_info', 'CameraInfo topic.'),
    'imu': ('imu', 'Imu topic.'),
    'detections': ('detections', 'Pixels from your own detector, for detector.type external.'),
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
    ends_launch: bool = False


def plan_observer(values: Mapping[str, str]) -> list[Start]:
    """The pipeline, and the player if there is a bag."""
    shared = _shared(values, [])
    starts = _pipeline(values, shared)
    if values['bag']:
        player = {'executable': 'bearing-eqf', 'arguments': ['play', _existing(values, 'bag')]}
        starts.append(Start({**shared, **player}, ends_launch=True))
    return starts


def plan_servo(values: Mapping[str, str], simulator_parameters: str) -> list[Start]:
    """The pipeline, the controller, and the simulator that it steers."""
    shared = _shared({**values, 'use_sim_time': 'true'}, [simulator_parameters])
    words = ['simulate', '--live', '--servo', '-s', f'duration:={values["duration"]}']
    return [
        *_pipeline(values, shared),
        Start({**shared, 'executable': 'ibvs_node'}),
        Start({**shared, 'executable': 'bearing-eqf', 'arguments': words}, ends_launch=True),
    ]


def launch_description(
    arguments: Arguments, plan: Callable[[Mapping[str, str]], list[Start]]
) -> Any:
    """Declare the arguments, and start what `plan` makes of their values."""
    from launch import LaunchDescription
    from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
    from launch_ros.actions import Node

    def start(context: Any) -> list[Any]:
        return [
            Node(**options, on_exit=[Shutdown()] if ends_launch else None)
            for options, ends_launch in plan(context.launch_configurations)
        ]

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _pipeline(values: Mapping[str, str], shared: dict[str, Any]) -> list[Start]:
    if _flag(values, 'single_process'):
        return [Start({**shared, 'executable': 'bearing-eqf', 'arguments': ['run']})]
    return [Start({**shared, 'executable': name}) for name in NODES[:3]]


def _shared(values: Mapping[str, str], files: list[str]) -> dict[str, Any]:
    remappings = [(topic, values[topic]) for topic in TOPICS if values.get(topic, topic) != topic]
    if values['params_file']:
        files = [*files, _existing(values, 'params_file')]
    # Files go past launch_ros unread, since the nodes accept more forms of them than it does.
    words = [word for file in files for word in ('--params-file', file)]
    if _flag(values, 'use_sim_time'):
        words += ['-p', 'use_sim_time:=true']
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
