import numpy as np
import pytest

from bearing_eqf.geometry import so3
from bearing_eqf.health import InputError
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.simulator import GyroSample, Simulator, Truth

BIAS = np.array([0.02, -0.05, 0.03])


def attitude(times):
    return so3.exp(np.sin(np.outer(times, [2.0, 3.1, 1.3])) * [0.2, 0.2, 0.8])


def record(folder, gyro_scale=1.0):
    """Six seconds of poses that jitter, flip once and drop out once, and a biased gyro."""
    times = np.arange(0, 6, 0.005)
    rates = so3.log(so3.transpose(attitude(times - 1e-4)) @ attitude(times + 1e-4)) / 2e-4
    rows = np.column_stack([1e12 + times * 1e9, gyro_scale * rates + BIAS])
    np.savetxt(folder / 'imu.csv', rows, '%.6f', ',', header='t,x,y,z')
    times = np.delete(np.arange(0, 6, 1 / 120), np.s_[300:360])
    jitter = np.random.default_rng(0).normal(0, 0.003, (len(times), 3))
    jitter[200] = (3, 0, 0)
    quaternions = so3.to_quaternion_xyzw(attitude(times) @ so3.exp(jitter))
    rows = np.column_stack([1000 + times, np.outer(times, [0.1, 0, 0]), quaternions])
    np.savetxt(folder / 'groundtruth_tum.txt', rows, '%.6f')


def play(folder, **fields):
    simulator = Simulator(Scenario(trajectory=str(folder), **fields))
    events = [item for _, item in simulator.events(render=False)]
    samples = [item for item in events if isinstance(item, GyroSample)]
    seen = np.mean([len(item.bearings.ids) == 4 for item in events if isinstance(item, Truth)])
    return simulator, samples, seen


def gyro_excess(simulator, samples):
    """The logged rate less the rate of the poses that are rendered, on the IMU's axes."""
    mounting = so3.from_quaternion_xyzw(simulator.rotation_to_camera)
    turned = np.array([simulator.pose(sample.stamp_ns).rotation for sample in samples]) @ mounting
    steps = np.diff([sample.stamp_ns for sample in samples])[:, None] * 1e-9
    rates = np.array([sample.rate for sample in samples])
    return (rates[1:] + rates[:-1]) / 2 - so3.log(so3.transpose(turned[:-1]) @ turned[1:]) / steps


def test_faults_of_the_poses_do_not_reach_the_camera(tmp_path):
    record(tmp_path)
    simulator, samples, seen = play(tmp_path, trajectory_start=1, duration=4)
    assert np.abs(gyro_excess(simulator, samples) - BIAS).max() < 0.01
    start, end = (simulator.pose(simulator.start_ns + k * 10**9) for k in (0, 3))
    mounting = so3.from_quaternion_xyzw(simulator.rotation_to_camera)
    first, last = attitude([1, 4])
    turn = mounting.T @ start.rotation.T @ end.rotation @ mounting
    np.testing.assert_allclose(turn, first.T @ last, atol=0.003)
    np.testing.assert_allclose(start.to_body(end.position) @ mounting, 0.3 * first[0], atol=0.003)
    assert seen > 0.5
    with pytest.raises(InputError, match='cannot follow commands'):
        simulator.command((0, 0, 0), (0, 0, 0))


def test_unusable_recordings_are_refused(tmp_path):
    with pytest.raises(InputError, match='groundtruth_tum'):
        play(tmp_path)
    record(tmp_path, gyro_scale=-1)
    with pytest.raises(InputError, match='disagree'):
        play(tmp_path, duration=2)
    with pytest.raises(InputError, match=r'overlap for 6\.0 s'):
        play(tmp_path, duration=7)
    for row in ('2,0,nan,0', '2,,0,0,9.8'):
        (tmp_path / 'imu.csv').write_text(f'1,0,0,0\n{row}\n')
        with pytest.raises(InputError, match='Line 2'):
            play(tmp_path, duration=2)


def test_a_gyro_log_saved_by_a_spreadsheet_gives_the_same_rates(tmp_path):
    record(tmp_path)
    plain = play(tmp_path, duration=0.1)[1]
    log = tmp_path / 'imu.csv'
    log.write_text(log.read_text().replace(',', ';').replace('.', ','), 'utf-16', newline='\r\n')
    saved = play(tmp_path, duration=0.1)[1]
    np.testing.assert_array_equal([s.rate for s in saved], [s.rate for s in plain])


@pytest.mark.parametrize('name', ['euroc_V1_03_difficult', 'tumvi_room1'])
def test_real_trajectories_agree_with_their_gyro(data, name):
    # The second of these has a gap of 0.87 s in this stretch.
    simulator, samples, seen = play(data / 'trajectories' / name, trajectory_start=60, duration=8)
    assert gyro_excess(simulator, samples).std(0).max() < 0.01
    assert seen > 0.3
