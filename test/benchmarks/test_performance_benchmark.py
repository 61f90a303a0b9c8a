import cv2
import pytest

from benchmarks import performance


def test_the_command_prints_every_row_and_stage(capsys):
    threads = cv2.getNumThreads()
    performance.main(['--scale', '0.05', '--only', 'frame', 'features', 'replay'])
    cv2.setNumThreads(threads)
    text = capsys.readouterr().out
    assert text.count('× |') >= 8
    for stage in ('detection', 'flow', 'rig', 'observer', 'gyro steps with output'):
        assert f'\n| {stage} | ' in text


@pytest.mark.live
def test_the_cpu_benchmark_measures_a_plain_node_and_ours(monkeypatch):
    pytest.importorskip('rclpy')
    from benchmarks import cpu

    monkeypatch.setattr(cpu, 'SETTLING', 2)
    monkeypatch.setattr(cpu, 'LEAST_SHARE', 0.01)  # a test asserts no speed
    scene = cpu.Scene({'width': 320, 'height': 240, 'frame_rate': 10, 'distance': 1.2})
    shares = cpu.measure(scene, (cpu.PLAIN, cpu.ONE), 1, 1, {})
    assert shares.keys() == {cpu.PLAIN, cpu.ONE, 'rig'} and min(shares.values()) > 0
