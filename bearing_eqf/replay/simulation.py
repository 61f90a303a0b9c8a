"""The simulator's events as ROS messages, and as a bag for `bearing-eqf simulate`."""

import math
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config.files import format_parameter_file
from bearing_eqf.formats import clouds
from bearing_eqf.health import InputError
from bearing_eqf.pipeline import outputs
from bearing_eqf.recordings import messages
from bearing_eqf.recordings.bag_writer import BagWriter
from bearing_eqf.replay.results import claim_folder, clear_folder
from bearing_eqf.sim.simulator import Event, GyroSample, Simulator, Truth

CAMERA_FRAME, IMU_FRAME = 'camera_optical_frame', 'imu_link'
BAG, PARAMETERS = 'bag', 'parameters.yaml'

Serialized = tuple[int, str, str, bytes]  # arrival_ns, topic, type, CDR


def simulated_messages(simulator: Simulator) -> Iterator[Serialized]:
    """In order of arrival, each made only when asked for."""
    return _serialized(simulator.events(), simulator.camera)


def _serialized(events: Iterator[Event], camera: Camera) -> Iterator[Serialized]:
    for arrival_ns, item in events:
        if isinstance(item, Truth):
            truth = clouds.write_bearings(item.bearings, CAMERA_FRAME)
            yield arrival_ns, outputs.TRUTH, 'sensor_msgs/msg/PointCloud2', truth
            continue
        if isinstance(item, GyroSample):
            made = {'imu': messages.imu_message(item.stamp_ns, item.rate, IMU_FRAME)}
        else:
            pixels = item.gray if item.bgr is None else item.bgr
            made = {
                'camera_info': messages.camera_info_message(item.stamp_ns, camera, CAMERA_FRAME),
                'image': messages.image_message(item.stamp_ns, pixels, CAMERA_FRAME),
            }
        for topic, message in made.items():
            yield arrival_ns, topic, message.__msgtype__, messages.serialize(message)


def write_simulation(simulator: Simulator, folder: Path, overwrite: bool = False) -> None:
    """Write folder/bag, with its truth and /tf_static, and folder/parameters.yaml to replay it."""
    duration = simulator.scenario.duration
    if math.isinf(duration):
        raise InputError('A bag needs an end. Give a finite duration.', 'scenario')
    names = (BAG, PARAMETERS, 'poster.png')
    claim_folder(folder, names, overwrite)
    clear_folder(folder, names)
    parameters = format_parameter_file(simulator.parameters(folder))
    (folder / PARAMETERS).write_text(parameters, encoding='utf-8')
    mounting = messages.static_transform_message(
        CAMERA_FRAME, IMU_FRAME, simulator.rotation_to_camera
    )
    progress = tqdm(total=math.ceil(duration), unit='s', disable=None, leave=False)
    with BagWriter(folder / BAG) as bag, progress:
        bag.write('tf_static', mounting, simulator.start_ns)
        for arrival_ns, topic, kind, data in simulated_messages(simulator):
            bag.write_raw(topic, kind, data, arrival_ns)
            progress.update((arrival_ns - simulator.start_ns) // 10**9 - progress.n)
