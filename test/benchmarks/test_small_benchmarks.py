import pytest

from benchmarks import detectors, laws


def test_feed_forward_takes_most_of_the_lag_out_of_pointing():
    assert laws.pointing_error(1, duration=5) < 0.2 * laws.pointing_error(0, duration=5)


def test_damping_trades_speed_for_calm():
    assert laws.time_to_arrive(0.003, 0.6, 6) < laws.time_to_arrive(0.03, 0.6, 6)
    assert laws.command_noise(0.003, 0.3) > 5 * laws.command_noise(0.03, 0.3)


def test_our_corners_are_closer_than_opencvs():
    _, found, ours, theirs, _ = detectors.simulated({}, 0.3)
    assert found == '100 %' and float(ours) < 0.5 * float(theirs)


def test_a_file_that_is_no_video_is_named(tmp_path, capsys):
    (tmp_path / 'notes.mp4').write_text('no video')
    with pytest.raises(SystemExit):
        detectors.main(['--video', str(tmp_path / 'notes.mp4'), 'DICT_4X4_50'])
    assert 'notes.mp4 has no frames' in capsys.readouterr().err
