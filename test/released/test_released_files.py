"""The parameter files, table and bag that each release wrote open whole today."""

import csv
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import yaml

from bearing_eqf import Config, Pipeline
from bearing_eqf.config.files import parse_parameter_file, rewrite_for_ros
from bearing_eqf.formats import clouds
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import Health
from bearing_eqf.recordings import open_recording
from bearing_eqf.recordings.bag import Bag
from bearing_eqf.replay.results import Results
from messy_rig import replay
from public_interface import starts_with

FOLDERS = sorted(file.parent for file in Path(__file__).parent.glob('*/interface.yaml'))
pytestmark = pytest.mark.parametrize('release', FOLDERS, ids=lambda folder: folder.name)


def rows_of(folder):
    with (folder / 'bearings.csv').open(encoding='ascii', newline='') as file:
        return list(csv.reader(file))


def topics_of(folder):
    """The type and the number of messages of each topic, as the bag's metadata has them."""
    metadata = yaml.safe_load((folder / 'bearings' / 'metadata.yaml').read_text('utf-8'))
    return {
        topic['topic_metadata']['name']: (topic['topic_metadata']['type'], topic['message_count'])
        for topic in metadata['rosbag2_bagfile_information']['topics_with_message_count']
    }


def messages_of(folder):
    health, found = Health(), {}
    with ExitStack() as resources:
        bag = Bag(sorted(folder.glob('bearings/*.mcap')), health, resources)
        for _, topic, message in bag.read(bag.topics):
            found.setdefault(topic.name, []).append(message)
    assert not health.problems
    return found


@pytest.mark.parametrize('name', ['parameters.yaml', 'defaults.yaml'])
def test_every_value_of_a_parameter_file_is_taken(release, name):
    text, health = (release / name).read_text('utf-8'), Health()
    written = yaml.safe_load(text)['/**']['ros__parameters']
    assert len(written) == len(re.findall(r'^    \w', text, re.M)) > 0
    for form in (text, rewrite_for_ros(text, name)):  # as replay and as the nodes read it
        config = Config().updated(parse_parameter_file(form, name, health))
        assert {key: np.array(config.value(key)).tolist() for key in written} == written
    assert not health.problems


def test_every_message_of_the_bag_is_read(release):
    health, topics, found = Health(), topics_of(release), messages_of(release)
    with open_recording(release / 'bearings', health) as recording:
        assert {topic.name: (topic.type, topic.count) for topic in recording.topics} == topics
    assert not health.problems
    assert {name: (some[0].__msgtype__, len(some)) for name, some in found.items()} == topics
    for topic, read in (('measured', clouds.read_bearings), ('flow', clouds.read_flow)):
        for sample in map(read, found[f'/bearings/{topic}']):
            assert sample.ids.tolist() == [28, 29, 30, 31]
            assert np.linalg.norm(sample.directions, axis=1) == pytest.approx(1, abs=1e-6)


def test_the_bags_estimates_give_the_table_again(release, tmp_path):
    with ExitStack() as resources:
        results = Results(tmp_path, resources)
        results.open()
        for message in messages_of(release)['/bearings/filtered']:
            results.add_rows(clouds.read_estimate(message))
    (header, *stored), (columns, *rows) = rows_of(release), rows_of(tmp_path)
    assert starts_with(header, columns)
    assert len(rows) == len(stored) > 0
    for old, new in zip(stored, rows, strict=True):
        assert new[:2] == old[:2]
        assert np.array(new[2:10], float) == pytest.approx(np.array(old[2:10], float), abs=2e-6)
        assert new[10] == old[10]


def test_the_bag_replays_with_the_parameter_files(release):
    files = ['--params', release / 'defaults.yaml', '--params', release / 'parameters.yaml']
    outcome = replay(release / 'bearings', *files, 'detector.type:=none', 'imu.enabled:=false')
    assert outcome.code == 0, outcome.err
    assert all('The gyro is off' in line for line in outcome.err.splitlines()), outcome.err
    assert starts_with(rows_of(release)[0], rows_of(outcome.folder)[0])

    measured = [clouds.read_bearings(m) for m in messages_of(release)['/bearings/measured']]
    stamps, ids, directions = outcome.rows
    assert stamps.tolist() == [sample.stamp_ns for sample in measured for _ in sample.ids]
    assert ids.tolist() == [key for sample in measured for key in sample.ids]
    detected = np.concatenate([sample.directions for sample in measured])
    assert np.degrees(sphere.angle(directions, detected)).max() < 0.3

    written = {name: kind for name, (kind, _) in topics_of(outcome.folder).items()}
    stored = {name: kind for name, (kind, _) in topics_of(release).items()}
    del stored['/bearings/flow']  # which needs images
    assert stored.items() <= written.items()


def test_a_saved_rig_is_in_force_from_the_start(release):
    files = list(release.glob('estimated_rig.yaml'))
    assert files or release.name == '6f58ff4'  # which saved none
    for file in files:
        text, health = file.read_text('utf-8'), Health()
        saved = yaml.safe_load(text)['/**']['ros__parameters']
        config = Config().updated(parse_parameter_file(text, file.name, health))
        rig = Pipeline(config).mounting.rig
        assert not health.problems
        assert rig.rotation == pytest.approx(
            so3.from_quaternion_xyzw(saved['imu']['rotation_to_camera'])
        )
        assert rig.bias.tolist() == saved['imu']['gyro_bias']
        assert (rig.offset, rig.scale) == (saved['imu']['time_offset'], saved['imu']['gyro_scale'])
        assert rig.readout == saved['camera']['readout_time']
