"""Gyro logs in the layouts of the tools that export them."""

import math

import pytest

from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings.gyro_csv import GyroCsv

BLACKBOX = (
    'loopIteration, time (us), axisP[0], rcCommand[0], vbatLatest (V), gyroADC[0]{0}, '
    'gyroADC[1]{0}, gyroADC[2]{0}, gyroUnfilt[0], gyroUnfilt[1], gyroUnfilt[2], accSmooth[0], '
    'motor[0], flightModeFlags (flags), failsafePhase (flags)'
)
BLACKBOX_ROW = '{n}, {us}, 3, 0, 16.1, {dx}, {dy}, {dz}, 9, 9, 9, 20, 300, ANGLE_MODE|AIRMODE, IDLE'
ARDUPILOT_ROW = '{s:.8f},{us},{i},{x},{y},{z},0.1,0.2,-9.8,0,0,{t},1,1,1000,1000'
LAYOUTS = {
    'sensor_combined': (
        'timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],gyro_integral_dt,'
        'accelerometer_timestamp_relative,accelerometer_m_s2[0],accelerometer_m_s2[1],'
        'accelerometer_m_s2[2],accelerometer_integral_dt,accelerometer_clipping',
        '{us},0.1,0.2,0.3,5000,0,0.1,0.1,-9.8,5000,0',
    ),
    'vehicle_angular_velocity': (
        'timestamp,timestamp_sample,xyz[0],xyz[1],xyz[2],xyz_derivative[0]',
        '{late},{us},0.1,0.2,0.3,7',
    ),
    'mavlogdump': (
        'timestamp,TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,EG,EA,T,GH,AH,GHz,AHz',
        '\n'.join(
            ARDUPILOT_ROW.replace('{i}', str(i)).replace('{x},{y},{z}', rates)
            for i, rates in enumerate(['0.1,0.2,0.3', '5,5,5', '6,6,6'])
        ),
    ),
    'blackbox_decode': (BLACKBOX.format(' (deg/s)'), BLACKBOX_ROW),
    'two columns': ('sec,nanosec,wx,wy,wz', '{sec},{nsec},0.1,0.2,0.3'),
    'short names': ('stamp_s,stamp_ns,wx,wy,wz', '{sec},{nsec},0.1,0.2,0.3'),
    'ros2 topic': (
        'header.stamp.sec,header.stamp.nanosec,angular_velocity.x,angular_velocity.y,'
        'angular_velocity.z',
        '{sec},{nsec},0.1,0.2,0.3',
    ),
}
TIMES_US = range(41_900_000, 42_200_000, 5000)


def read(tmp_path, header, row, first=()):
    degrees = {f'd{axis}': math.degrees(0.1 * n) for n, axis in enumerate('xyz', 1)}
    lines = [
        row.format(
            **{'n': n, 'us': us, 'late': us + 300, 's': us / 1e6, 't': 45 + n // 20, **degrees},
            sec=us // 10**6,
            nsec=us % 10**6 * 1000,
        )
        for n, us in enumerate(TIMES_US)
    ]
    path, health = tmp_path / 'log.csv', Health()
    path.write_text('\n'.join([header, *first, *lines]) + '\n')
    return list(GyroCsv(path, '/imu', health).read()), health.problems


@pytest.mark.parametrize('name', LAYOUTS)
def test_each_layout_gives_the_first_imu_at_its_own_times(tmp_path, name):
    items, problems = read(tmp_path, *LAYOUTS[name])
    assert not problems
    assert [item[0] for item in items] == [1000 * us for us in TIMES_US]
    for *_, message in items:
        rate = message.angular_velocity
        assert (rate.x, rate.y, rate.z) == pytest.approx((0.1, 0.2, 0.3))


def test_raw_betaflight_rates_are_refused_with_the_option_that_mends_them(tmp_path):
    with pytest.raises(InputError, match='--unit-rotation deg/s'):
        read(tmp_path, BLACKBOX.format(''), BLACKBOX_ROW)


@pytest.mark.parametrize('bad', ['41.8,0.1', 'nan,nan,nan,nan', 'garbage', '41.8,,,'])
def test_a_bad_first_row_is_reported(tmp_path, bad):
    items, problems = read(tmp_path, 'time,wx,wy,wz', '{s},0.1,0.2,0.3', [bad])
    assert len(items) == len(TIMES_US)
    assert 'Line 2 ' in problems['recording.bad_row'].message
