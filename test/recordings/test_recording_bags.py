import os
import shutil
import sqlite3
import struct
import tracemalloc
import zlib
from contextlib import closing

import lz4.frame
import numpy as np
import pytest

from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings import messages, open_recording, storage
from recording_files import START_NS, contents, flight, read, write_any, write_ros1, write_ros2

FLIGHT = flight()
CUT = {'recording.cut_short': 1}
KINDS = [
    *('mcap', 'mcap-storage', 'mcap-message', 'mcap-file'),
    *('sqlite3', 'sqlite3-message', 'sqlite3-file'),
    *('ros1', 'ros1-bz2', 'ros1-lz4'),
]


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def mcap_record(opcode, content):
    return struct.pack('<BQ', opcode, len(content)) + content


def mcap_text(*texts):
    return b''.join(struct.pack('<I', len(text)) + text.encode() for text in texts)


def write_plain_mcap(path, items, per_chunk=0):
    """An MCAP file with no summary: without chunks, or in lz4 chunks with checksums."""
    records, ids = [], {}
    for arrival, topic, message in items:
        record = b''
        if topic not in ids:
            key = struct.pack('<H', ids.setdefault(topic, len(ids) + 1))
            record += mcap_record(3, key + mcap_text(message.__msgtype__, 'ros2msg', ''))
            record += mcap_record(4, key + key + mcap_text(topic, 'cdr', ''))
        head = struct.pack('<HIQQ', ids[topic], 0, arrival, 0)
        records.append(record + mcap_record(5, head + messages.serialize(message)))
    if per_chunk:
        groups = [b''.join(records[n : n + per_chunk]) for n in range(0, len(records), per_chunk)]
        records = []
        for group in groups:
            packed = lz4.frame.compress(group)
            head = struct.pack('<16xQI', len(group), zlib.crc32(group)) + mcap_text('lz4')
            records.append(mcap_record(6, head + struct.pack('<Q', len(packed)) + packed))
    magic = b'\x89MCAP0\r\n'
    end = mcap_record(15, bytes(4)) + mcap_record(2, bytes(20)) + magic
    path.write_bytes(magic + mcap_record(1, mcap_text('ros2', '')) + b''.join(records) + end)
    return path


@pytest.mark.parametrize('kind', KINDS)
def test_every_storage_gives_the_same_messages(tmp_path, kind):
    written = write_any(tmp_path / 'plain' / 'bag', FLIGHT, kind)
    file = written.parent.rename(tmp_path / 'odd name?#50%') / written.name
    before = snapshot(file.parent)
    for path in (file, file.parent):
        entries, problems = read(path)
        assert contents(entries) == contents(FLIGHT)
        assert not problems
    assert snapshot(file.parent) == before


@pytest.mark.parametrize('per_chunk', [0, 40])
def test_mcap_without_a_summary(tmp_path, per_chunk):
    entries, problems = read(write_plain_mcap(tmp_path / 'a.mcap', FLIGHT, per_chunk))
    assert (contents(entries), problems) == (contents(FLIGHT), {})


def test_entries_restart_and_agree_with_the_count(tmp_path):
    with open_recording(write_ros2(tmp_path / 'bag', FLIGHT), Health()) as recording:
        assert recording.topics == [
            ('/cam/image_raw', 'sensor_msgs/msg/Image', 30),
            ('/mav/imu', 'sensor_msgs/msg/Imu', 300),
        ]
        pairs = list(zip(recording.entries(['imu']), recording.entries(['imu']), strict=True))
        assert len(pairs) == recording.count(['imu', 'truth']) == 300
        assert list(recording.entries(['truth'])) == []
        assert recording.calibration_file is None


@pytest.mark.parametrize('kind', ['mcap', 'sqlite3', 'ros1'])
def test_a_bag_written_topic_by_topic_is_read_by_arrival(tmp_path, kind):
    items = flight(side=300)
    file = write_any(tmp_path / 'bag', sorted(items, key=lambda item: item[1]), kind)
    assert contents(read(file)[0]) == contents(items)


@pytest.mark.parametrize('kind', ['mcap', 'sqlite3', 'ros1'])
def test_ties_keep_the_order_of_the_file(tmp_path, kind):
    items = [(START_NS, topic, message) for _, topic, message in flight(side=300)]
    assert contents(read(write_any(tmp_path / 'bag', items, kind))[0]) == contents(items)


@pytest.mark.parametrize('metadata', [None, '', '\0\0\0', 'a: [', 'stale'])
def test_split_bag_whatever_its_metadata(tmp_path, metadata):
    folder = tmp_path / 'bag'
    folder.mkdir()
    for part in range(11):
        file = write_ros2(tmp_path / f'run_{part}', FLIGHT[30 * part : 30 * part + 30])
        shutil.copy(file, folder)
    if metadata == 'stale':
        metadata = (tmp_path / 'run_0' / 'metadata.yaml').read_text()
    if metadata is not None:
        (folder / 'metadata.yaml').write_text(metadata)
    entries, problems = read(folder)
    assert (contents(entries), problems) == (contents(FLIGHT), {})

    (folder / 'run_11.mcap').touch()
    (folder / 'run_3.mcap').unlink()
    entries, problems = read(folder)
    assert contents(entries) == contents(FLIGHT[:90] + FLIGHT[120:])
    assert problems == {'recording.missing_file': 1, **CUT}


@pytest.mark.parametrize(
    ('name', 'is_listed'),
    [('{0}_run_2026_06_09-14_05_{0:02}.mcap', False), ('{0:x}-of-run.mcap', True)],
)
def test_parts_named_as_by_lyrical_or_by_no_known_rule(tmp_path, name, is_listed):
    folder, names = tmp_path / 'bag', [name.format(part) for part in range(11)]
    folder.mkdir()
    for part, each in enumerate(names):
        write_ros2(tmp_path / str(part), FLIGHT[30 * part : 30 * part + 30]).rename(folder / each)
    if is_listed:
        listing = f'rosbag2_bagfile_information: {{relative_file_paths: {names}}}'
        (folder / 'metadata.yaml').write_text(listing)
    entries, problems = read(folder)
    assert (contents(entries), problems) == (contents(FLIGHT), {})
    (folder / names[3]).unlink()
    assert read(folder)[1] == {'recording.missing_file': 1}


def test_split_ros1_bag_and_unrelated_bags(tmp_path):
    write_ros1(tmp_path / 'run_2024-05-01-10-00-00_0.bag', FLIGHT[:100])
    write_ros1(tmp_path / 'run_2024-05-01-10-05-00_1.bag', FLIGHT[100:])
    assert contents(read(tmp_path)[0]) == contents(FLIGHT)
    for name in ('other.bag', 'run_2024-05-02-09-00-00_0.bag'):
        extra = write_ros1(tmp_path / name, FLIGHT[:5])
        with pytest.raises(InputError, match='several recordings'):
            read(tmp_path)
        extra.unlink()


@pytest.mark.parametrize('zeros', [0, 5000])
@pytest.mark.parametrize('kind', [*KINDS, 'unchunked'])
def test_a_cut_bag_is_read_up_to_the_cut(tmp_path, kind, zeros):
    items = flight(side=200)
    if kind == 'unchunked':
        file = write_plain_mcap(tmp_path / 'a.mcap', items)
    else:
        file = write_any(tmp_path / 'bag', items, kind)
    whole = file.read_bytes()
    for share in (0.45, 0.8):
        file.write_bytes(whole[: int(share * len(whole))] + bytes(zeros))
        entries, problems = read(file)
        assert problems == CUT
        assert len(entries) > (share - 0.2) * len(items)
        written = contents(items)
        if 'sqlite3' in kind:  # the last image may be lost while later, smaller rows are whole
            assert set(contents(entries)) <= set(written)
            entries = entries[:-10]
        assert contents(entries) == written[: len(entries)]


def test_sqlite_cut_before_the_inner_pages_of_its_tree(tmp_path):
    kind, data = 'sensor_msgs/msg/Imu', messages.serialize(FLIGHT[0][2])
    items = [(START_NS + n, '/imu', (kind, data)) for n in range(8000)]
    file = write_ros2(tmp_path / 'bag', items, 'sqlite3')
    os.truncate(file, file.stat().st_size // 8192 * 4096)
    entries, problems = read(file)
    assert problems == CUT
    assert len(entries) > 3600
    assert [entry.arrival_ns - START_NS for entry in entries] == list(range(len(entries)))


@pytest.mark.parametrize('shared_memory', [False, True])
def test_rows_in_a_leftover_write_ahead_log(tmp_path, shared_memory):
    file = write_ros2(tmp_path / 'bag', FLIGHT[:50], 'sqlite3')
    crashed = tmp_path / 'crashed'
    with closing(sqlite3.connect(file)) as database:
        database.execute('PRAGMA journal_mode = WAL')
        ids = dict(database.execute('SELECT name, id FROM topics'))
        database.executemany(
            'INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)',
            [(ids[topic], arrival, messages.serialize(m)) for arrival, topic, m in FLIGHT[50:]],
        )
        database.commit()
        shutil.copytree(file.parent, crashed)
    if not shared_memory:
        (crashed / 'bag.db3-shm').unlink()
    before = snapshot(crashed)
    for mode in (0o555, 0o755):
        crashed.chmod(mode)
        entries, problems = read(crashed)
        assert (contents(entries), problems) == (contents(FLIGHT), CUT)
        assert snapshot(crashed) == before


def test_ros1_bag_that_was_still_active(tmp_path):
    content = bytearray(write_ros1(tmp_path / 'a.bag', FLIGHT).read_bytes())
    index = content.index(b'index_pos=') + 10
    content[index : index + 8] = bytes(8)
    # The open chunk's header still has zeros for both of its lengths.
    size = content.rindex(b'size=') + 5
    (length,) = struct.unpack_from('<I', content, size)
    start = content.index(struct.pack('<I', length), size + 4) + 4
    content[size : size + 4] = content[start - 4 : start] = bytes(4)
    (tmp_path / 'b.bag.active').write_bytes(content[: start + length - 10])
    entries, problems = read(tmp_path / 'b.bag.active')
    assert (contents(entries), problems) == (contents(FLIGHT[:-1]), CUT)


def test_a_damaged_chunk_costs_that_chunk(tmp_path):
    file = write_plain_mcap(tmp_path / 'a.mcap', FLIGHT, per_chunk=110)
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 0xFF
    file.write_bytes(content)
    entries, problems = read(file)
    assert contents(entries) == contents(FLIGHT[:110] + FLIGHT[220:])
    assert problems == {'recording.damaged': 1}


@pytest.mark.parametrize('data', [b'', b'\0\1\0\0short', b'\x28\xb5\x2f\xfdnot zstd'])
def test_a_message_that_does_not_decode_is_skipped(tmp_path, data):
    bad = (FLIGHT[5][0], '/mav/imu', ('sensor_msgs/msg/Imu', data))
    entries, problems = read(write_ros2(tmp_path / 'bag', [*FLIGHT[:6], bad, *FLIGHT[6:]]))
    assert (contents(entries), problems) == (contents(FLIGHT), {'recording.bad_message': 1})


@pytest.mark.parametrize('kind', KINDS)
def test_random_damage_gives_messages_or_an_input_error(tmp_path, kind):
    file = write_any(tmp_path / 'bag', flight(20, side=8), kind)
    whole = np.frombuffer(file.read_bytes(), np.uint8)
    rng = np.random.default_rng(1)
    outcomes = set()
    for trial in range(20):
        content = whole[: rng.integers(len(whole))].copy() if trial % 4 == 0 else whole.copy()
        content[rng.integers(len(content), size=3)] = rng.integers(256, size=3)
        file.write_bytes(content.tobytes())
        try:
            outcomes.update(read(file)[1])
        except InputError as error:
            outcomes.add(error.kind)
    assert outcomes and all(kind.startswith('recording.') for kind in outcomes)


@pytest.mark.parametrize(
    ('content', 'text'),
    [
        (b'', 'is empty'),
        (b'time,x\n1,2\n', 'not a recording'),
        (b'#EXTM3U\n#EXTINF:1,\nother.ts\n', 'not a recording'),
        (b'\x89MCAP0\r\n', 'No message can be read'),
        (b'#ROSBAG V2.0\n', 'No message can be read'),
        (b'SQLite format 3\0' + bytes(50), 'No message can be read'),
        (storage.zstd.compress(b'text'), 'No message can be read'),
        (b'\0\0\0\x18ftypisom' + bytes(100), 'No frame'),
    ],
)
def test_files_that_hold_no_recording(tmp_path, content, text):
    (tmp_path / 'input').write_bytes(content)
    with pytest.raises(InputError, match=text):
        read(tmp_path / 'input')


def test_paths_that_are_no_recording(tmp_path):
    os.mkfifo(tmp_path / 'pipe')
    with closing(sqlite3.connect(tmp_path / 'notes')) as database:
        database.execute('CREATE TABLE notes (text)')
    faults = {'nothing': 'not exist', '.': 'holds no', 'pipe': 'ordinary', 'notes': 'not a ROS 2'}
    for name, text in faults.items():
        with pytest.raises(InputError, match=text):
            read(tmp_path / name)


@pytest.mark.parametrize('kind', ['mcap', 'sqlite3', 'ros1'])
def test_limits(tmp_path, monkeypatch, kind):
    file = write_any(tmp_path / 'bag', FLIGHT, kind)
    monkeypatch.setattr(storage, 'MAX_MESSAGE_BYTES', 4000)
    with pytest.raises(InputError, match='past the limit'):
        read(file)
    os.truncate(file, 2**40 + 1)
    with pytest.raises(InputError, match='larger than the limit'):
        read(file)
    file.unlink()


@pytest.mark.parametrize('kind', ['mcap', 'sqlite3', 'ros1'])
def test_memory_does_not_grow_with_the_bag(tmp_path, kind):
    image = flight(1, side=128)[1]
    peaks = []
    for count in (20, 150, 1500):  # the first fills the caches
        items = [(START_NS + n, *image[1:]) for n in range(count)]
        file = write_any(tmp_path / f'bag{count}', items, kind)
        tracemalloc.start()
        with open_recording(file, Health()) as recording:
            assert sum(1 for _ in recording.entries(['image'])) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000


def test_real_ros1_bags(data):
    entries, problems = read(data / 'bags/fiducials_aruco_images.bag', ['image', 'camera_info'])
    assert (len(entries), problems) == (16, {})
    with open_recording(data / 'bags/ros-utils_raw.bag', Health()) as recording:
        assert len(recording.topics) == 4
        assert [name.split('/')[2] for name in recording.candidates('image')] == ['camera'] * 3
