"""What the online calibration tells the user, by kind."""

import dataclasses

from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.samples import RAISE_THE_RATE

DISAGREES, MISFIT, SMOOTHED = 'imu.disagrees', 'imu.misfit', 'imu.smoothed'
LATE, DRIFT = 'imu.late', 'clock.drift'
UNUSED = 'It is not used, and bearings come at frame rate.'
PATTERN = (
    "Something is fixed in the image, such as a depth camera's dots or a part of the vehicle, "
    'which makes the rig harder to measure. '
)


def with_notice(findings: Findings, kind: str, warning: str = '', objection: str = '') -> Findings:
    """Set what is said under this kind, which may be nothing. An objection stops the gyro's use.

    The same object is returned if nothing changes.
    """
    for name, message in (('warnings', warning), ('objections', objection)):
        old = getattr(findings, name)
        if old.get(kind, '') != message:
            others = {key: text for key, text in old.items() if key != kind}
            changes = {name: others | ({kind: message} if message else {})}
            findings = dataclasses.replace(findings, **changes)  # type: ignore[arg-type]
    return findings


def misfit_text(source: str, is_clock: bool) -> str:
    effect = 'Bearings are predicted from the images alone.' if is_clock else UNUSED
    return (
        f'The gyro does not predict how the image turns, with the rotation from {source}. {effect} '
        'Unless the rig is still being measured, switch image stabilisation off, check that the '
        'IMU is fixed to the camera with no gimbal between them, and damp any strong vibration.'
    )


def late_text(seconds: float) -> str:
    return (
        f'By their stamps, gyro samples come {seconds * 1e3:.0f} ms after the images of the same '
        'moment: they come late or in bundles, or imu.time_offset is wrong. The gyro is not used, '
        f'and bearings come at frame rate. {RAISE_THE_RATE}'
    )


def drift_text(drift: float, is_followed: bool) -> str:
    remedy = (
        'It is followed.' if is_followed else 'Leave imu.time_offset unset to have it followed.'
    )
    return (
        f'The time offset between the camera and the gyro drifts by {drift * 1e3:+.2g} ms each '
        f'second. {remedy} Look for a queue that fills up in the video link, or for two clocks '
        'that are not synchronised.'
    )
