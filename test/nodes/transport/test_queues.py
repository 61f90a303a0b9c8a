import pytest

from bearing_eqf.formats import cdr
from bearing_eqf.nodes.transport.backlog import Backlog
from bearing_eqf.nodes.transport.flow_first import FlowFirst
from bearing_eqf.nodes.transport.mailbox import Mailbox


def serve(arrivals, stamps=None, integrating=2e-5, publishing=2e-4):
    """(time, wait) of each output of one server with a queue."""
    backlog, now, outputs = Backlog(), 0.0, []
    for arrival, stamp in zip(arrivals, stamps or arrivals, strict=True):
        if arrival > now:
            backlog.emptied()
        now = max(now, arrival) + integrating
        if not backlog.skips(now, 1.7e9 + stamp):
            outputs.append((now, now - arrival))
            now += publishing
    return outputs


@pytest.mark.parametrize(
    'arrival_of',
    [lambda k: 0, lambda k: k // 20 * 0.5, lambda k: k * 0.006, lambda k: k // 4 * 0.02],
    ids=['at once', 'in steps', 'slowly', 'from a FIFO'],
)
def test_playback_at_any_pace_is_answered_in_full(arrival_of):
    samples = range(2000)
    assert len(serve([arrival_of(k) for k in samples], [k / 200 for k in samples])) == 2000


def test_under_overload_outputs_stay_fresh_and_frequent():
    late = [(at, wait) for at, wait in serve([k / 10_000 for k in range(100_000)]) if at > 1]
    assert max(wait for _, wait in late) < 0.006
    assert len(late) > 9 * 1000


def test_what_queues_in_one_stall_is_answered_in_full():
    backlog = Backlog()
    times = [k / 200 if k < 10 else max(0.35 + k * 1e-3, k / 200) for k in range(200)]
    assert not any(backlog.skips(now, k / 200) for k, now in enumerate(times))


def test_after_an_overload_every_sample_is_answered_again():
    outputs = serve([*(k / 10_000 for k in range(10_000)), *(10 + k / 1000 for k in range(800))])
    assert sum(at >= 10 for at, _ in outputs) == 800


def test_the_mailbox_keeps_every_small_message_and_the_newest_image():
    mailbox = Mailbox()
    for number in range(3):
        mailbox.put('image', number)
        mailbox.put('imu', number)
    assert mailbox.collect(0) == [('imu', 0), ('imu', 1), ('imu', 2), ('image', 2)]
    assert (mailbox.dropped_images, mailbox.collect(0)) == (2, [])


def taken(*arrivals, may_hold=True):
    """What is taken at each arrival of (role, stamp in ms, time in ms), as 'role stamp'."""
    order, steps = FlowFirst(), []
    for role, stamp, now in arrivals:
        data = cdr.vector_stamped(10**9 + stamp * 10**6, '', ())
        step = order.ordered(role, data, now * 1e-3, may_hold)
        steps.append([f'{role} {cdr.read_stamp(data) // 10**6 - 1000}' for role, data in step])
    return steps


def test_detections_wait_for_the_flow_of_their_frame_and_the_gyro_does_not():
    steps = taken(('flow', 0, 30), ('measured', 50, 80), ('imu', 80, 81), ('flow', 50, 82))
    assert steps == [['flow 0'], [], ['imu 80'], ['flow 50', 'measured 50']]


def test_detections_wait_only_for_a_moment_and_keep_their_order():
    steps = taken(('flow', 0, 30), ('measured', 50, 80), ('measured', 55, 85), ('imu', 95, 95))
    assert steps[1:] == [[], ['measured 50'], ['imu 95', 'measured 55']]


@pytest.mark.parametrize(('stamp', 'may_hold'), [(0, True), (-50, True), (900, True), (50, False)])
def test_detections_do_not_wait_for_flow_that_is_past_or_dead_nor_without_a_gyro(stamp, may_hold):
    steps = taken(('flow', 0, 30), ('measured', stamp, 80), may_hold=may_hold)
    assert steps[1] == [f'measured {stamp}']
