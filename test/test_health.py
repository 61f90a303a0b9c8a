"""Of a fault and its symptoms, only the fault is told."""

from bearing_eqf.health import root_causes
from bearing_eqf.replay.messages import report_to_stderr


def test_a_symptom_that_comes_first_waits_for_its_cause(capsys):
    with report_to_stderr() as health:
        health.report('measured.rejected', 'Raise the noise.')
        for _ in range(3):
            health.report('imu.disagrees', 'Wrong axes.', error=True)
        assert capsys.readouterr().err == 'error: Wrong axes.\n'
    assert capsys.readouterr().err == ''


def test_a_rare_fault_does_not_hide_a_frequent_one(capsys):
    with report_to_stderr() as health:
        health.report('imu.rate', 'One NaN.')
        for _ in range(5):
            health.report('imu.absent', 'No gyro.')
        health.report('camera.size', 'Wrong size.', error=True)
    assert 'warning: No gyro.' in capsys.readouterr().err
    kinds = [problem.kind for problem in root_causes(health.problems.values())]
    assert kinds == ['camera.size', 'imu.rate', 'imu.absent']
