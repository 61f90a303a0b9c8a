import cv2

from benchmarks import performance


def test_the_command_prints_every_row_and_stage(capsys):
    threads = cv2.getNumThreads()
    performance.main(['--scale', '0.05', '--only', 'frame', 'features', 'replay'])
    cv2.setNumThreads(threads)
    text = capsys.readouterr().out
    assert text.count('| ≤ ') == 6
    for stage in ('detection', 'flow', 'rig', 'observer', 'gyro steps with output'):
        assert f'\n| {stage} | ' in text
