import pytest

from bearing_eqf.nodes.backlog import Backlog
from bearing_eqf.nodes.mailbox import Mailbox


def serve(arrivals, stamps=None, integrating=2e-5, publishing=2e-4):
    """(time, wait) of each output of one server with a queue."""
    backlog, now, outputs = Backlog(), 0.0, []
    for arrival, stamp in zip(arrivals, stamps or arrivals, strict=True):
        now = max(now, arrival) + integrating
        if not backlog.skips(now, 1.7e9 + stamp):
            outputs.append((now, now - arrival))
            now += publishing
        backlog.finish(now)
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
