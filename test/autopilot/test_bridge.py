"""The bridge against a peer on loopback: the gyro, the targets' age, and what is reported."""

import contextlib
import math
import time

import numpy as np
import pytest

from autopilot_peer import ARDUPILOT, HIGHRES, PX4, RAW, Peer

# isort: split
from bearing_eqf.autopilot.bridge import Bridge
from bearing_eqf.autopilot.gyro import list_choices
from bearing_eqf.config.target import MavlinkSettings
from bearing_eqf.health import Health


class Bench:
    """Serves the bridge on this thread, with a target that swings to and fro."""

    def __init__(self, resources, peer, **settings):
        self.peer, self.health, self.gyro, self.texts = peer, Health(), [], []
        self.distance, self.late_ns, self.sign = 3.0, 0, 1
        self.bridge = Bridge(
            MavlinkSettings(url=peer.url, **settings),
            self.health,
            time.time_ns,
            lambda _: time.time_ns(),
            lambda sample: self.gyro.append((time.time_ns(), sample)),
            lambda text, _: self.texts.append(text),
        )
        resources.callback(self.bridge.close)

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not (value := condition()):
            assert time.monotonic() < deadline, self.health.problems
            stamp_ns = time.time_ns() - self.late_ns
            angle = swing(stamp_ns)
            if self.distance:
                self.bridge.sender.add_range(stamp_ns, self.distance)
            self.bridge.sender.add_bearing(
                stamp_ns, (math.sin(angle), 0.0, self.sign * math.cos(angle))
            )
            self.bridge.link.wake()
            self.bridge.serve()
            time.sleep(0.004)
        return value

    def says(self, kind):
        return self.until(lambda: self.health.problems.get(kind)).message


def swing(stamp_ns):
    return 0.3 * math.sin(stamp_ns % 10**9 * 2e-9 * math.pi)


@pytest.fixture
def resources():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.mark.parametrize(
    ('autopilot', 'gyros', 'delay_ms'),
    [(ARDUPILOT, (HIGHRES, RAW), 11), (ARDUPILOT, (RAW,), 11), (PX4, (HIGHRES,), 0)],
    ids=['a large board', 'a small board', 'PX4'],
)
def test_the_gyro_comes_on_our_clock_and_axes_and_again_after_a_reboot(
    resources, autopilot, gyros, delay_ms
):
    bench = Bench(resources, Peer(resources, autopilot, gyros=gyros), gyro=True)
    for uptime in (50, 1):
        bench.until(lambda: len(bench.gyro) > 100)
        assert bench.peer.intervals == {gyros[0]: 5000}
        assert bench.gyro[-1][1].rate == pytest.approx((0.1, -0.2, -0.3))
        least_age_ms = min(now_ns - sample.stamp_ns for now_ns, sample in bench.gyro) * 1e-6
        assert least_age_ms == pytest.approx(delay_ms, abs=8)
        bench.peer.reboot(uptime)
        bench.until(lambda: bench.peer.intervals)
        bench.gyro.clear()
    assert bench.peer.was_only_asked


def test_a_slow_link_is_asked_for_what_it_can_carry():
    (message, rate), *_ = list_choices('ardupilot', 57600 / 10)
    assert message.name == 'RAW_IMU' and 50 < rate < 0.6 * 5760 / message.size


def test_targets_are_as_old_as_the_autopilot_assumes(resources):
    bench = Bench(resources, Peer(resources, PLND_LAG=0.15))
    bench.until(lambda: len(bench.peer.targets) > 40)
    targets = bench.peer.targets[-20:]
    ages = [target.arrival_ns * 1e-9 - target.time_usec * 1e-6 for target in targets]
    assert min(ages) == pytest.approx(0.15, abs=0.015)
    errors = [target.angle_x - swing(1000 * target.time_usec) for target in targets]
    assert np.median(np.abs(errors)) < 0.002
    assert not bench.health.problems


def test_late_bearings_are_still_sent_and_the_lag_to_set_is_named(resources):
    bench = Bench(resources, Peer(resources))
    bench.late_ns = 200_000_000
    assert 'set PLND_LAG to 0.2' in bench.says('mavlink.lag')
    assert bench.peer.targets and bench.peer.was_only_asked


@pytest.mark.parametrize(
    ('values', 'settings', 'kind', 'words'),
    [
        ({'PLND_ENABLED': 0}, {}, 'mavlink.off', 'PLND_ENABLED is 0'),
        ({'PLND_TYPE': 2}, {}, 'mavlink.off', 'PLND_TYPE is 2'),
        ({'PLND_YAW_ALIGN': 9000}, {'rotation_to_body': (0, 0, 0, 1)}, 'mavlink.rotation', 'twice'),
    ],
)
def test_a_setting_that_defeats_the_landing_is_named(resources, values, settings, kind, words):
    assert words in Bench(resources, Peer(resources, **values), **settings).says(kind)


@pytest.mark.parametrize(('autopilot', 'distance'), [(ARDUPILOT, 0), (PX4, 3)])
def test_a_missing_range_is_named_only_without_a_rangefinder(resources, autopilot, distance):
    bench = Bench(resources, Peer(resources, autopilot))
    bench.distance = distance
    bench.until(lambda: len(bench.peer.targets) > 30)
    assert 'mavlink.range' not in bench.health.problems
    bench.peer.has_rangefinder = False
    assert 'ignores our targets' in bench.says('mavlink.range')


def test_a_target_above_the_vehicle_is_named(resources):
    bench = Bench(resources, Peer(resources))
    bench.until(lambda: bench.bridge.link.is_heard)
    bench.sign = -1
    assert 'above the vehicle' in bench.says('mavlink.direction')


def test_only_our_autopilots_words_on_landing_are_passed_on_and_noise_is_counted(resources):
    bench = Bench(resources, Peer(resources))
    bench.until(lambda: bench.bridge.link.is_heard)
    bench.peer.write(b'noise')
    bench.peer.say(b'PrecLand: of another vehicle', system=2)
    bench.peer.say(b'EKF3 IMU0 is using GPS')
    bench.peer.say(b'PrecLand: Target Lost')
    assert bench.until(lambda: bench.texts) == ['PrecLand: Target Lost']
    assert bench.health.counts['corrupt byte'] == 5
    assert bench.health.counts['message of another system'] == 1


def test_a_link_that_only_sends_gets_fresh_targets_and_no_requests(resources):
    peer = Peer(resources)
    peer.is_mute = True
    Bench(resources, peer, autopilot='ardupilot').until(lambda: len(peer.targets) > 10)
    assert {message.get_type() for message in peer.heard} == {'HEARTBEAT', 'LANDING_TARGET'}
    assert peer.targets[-1].position_valid
