"""The offset between the autopilot's clock and ours, from MAVLink's TIMESYNC.

As in NTP, the autopilot read its clock at some instant between our request and its reply. The
exchanges with the shortest round trips bound the offset best, so only those count.
"""

import statistics
from collections import deque
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common

from bearing_eqf.autopilot.link import Link

_PERIOD, _FIRST_PERIOD = 0.5, 0.05  # seconds between requests, and until the offset is known
_WINDOW, _ENOUGH = 16, 5  # exchanges; in 8 s, crystals drift apart by less than 1 ms
_STEP_NS = 50_000_000  # an exchange that rules out the offset by this much shows a clock's step
_SLEW = 0.01  # the most by which a correction stretches the time between two stamps


class _Exchange(NamedTuple):
    round_trip_ns: int
    offset_ns: int  # our clock less the autopilot's


class TimeSync:
    """Takes the autopilot's stamps, which count from its boot, to our clock."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._requests: deque[tuple[int, int]] = deque(maxlen=4 * _WINDOW)  # token, our time
        self._exchanges: deque[_Exchange] = deque(maxlen=_WINDOW)
        self._asked = -_PERIOD
        self._unanswered = 0
        self._uptime_ns = 0  # in the newest reply
        self._best: _Exchange | None = None
        self._applied: tuple[int, int] | None = None  # the last stamp converted, and its offset

    @property
    def is_known(self) -> bool:
        return self._best is not None

    @property
    def transit_ns(self) -> int:
        """How long a message takes to reach the autopilot. 0 while that is not known."""
        best = self._best
        return best.round_trip_ns // 2 if best else 0

    def reset(self) -> None:
        """Forget the offset, since one of the clocks has stepped."""
        self._exchanges.clear()
        self._requests.clear()
        self._best = self._applied = None
        self._unanswered = 0

    def request(self, monotonic: float, now_ns: int) -> None:
        """Send a request if one is due. `monotonic` is in seconds, and `now_ns` is our clock."""
        is_urgent = not self.is_known and self._unanswered < _WINDOW
        if monotonic - self._asked >= (_FIRST_PERIOD if is_urgent else _PERIOD):
            self._asked, token = monotonic, round(monotonic * 1e9)  # simulated time may repeat
            self._requests.append((token, now_ns))
            self._unanswered += 1
            self._link.send(common.MAVLink_timesync_message(0, token))

    def add_reply(self, message: Any, now_ns: int) -> bool:
        """Take a TIMESYNC, and return whether it shows that the autopilot has rebooted."""
        request = next((each for each in self._requests if each[0] == message.ts1), None)
        if message.tc1 <= 0 or request is None:  # its own request, or a reply to someone else
            return False
        while self._requests and self._requests[0][0] <= message.ts1:
            self._requests.popleft()  # a reply that is overtaken would look like a reboot
        sent_ns, self._unanswered = request[1], 0
        has_rebooted, self._uptime_ns = message.tc1 < self._uptime_ns, message.tc1
        new = _Exchange(now_ns - sent_ns, (now_ns + sent_ns) // 2 - message.tc1)
        if has_rebooted or (self._exchanges and _contradict(new, min(self._exchanges))):
            self.reset()
        if new.round_trip_ns >= 0:
            self._exchanges.append(new)
        if len(self._exchanges) >= _ENOUGH:
            quickest = sorted(self._exchanges, key=lambda each: each.round_trip_ns)
            columns = zip(*quickest[: (len(quickest) + 1) // 2], strict=True)
            self._best = _Exchange(*map(statistics.median_low, columns))
        return has_rebooted

    def convert(self, stamp_ns: int) -> int | None:
        """A stamp of the autopilot on our clock, or None while the offset is not known.

        A new offset is taken up gradually, so that stamps keep their order and their spacing.
        """
        if self._best is None:
            return None
        last_ns, offset_ns = self._applied or (stamp_ns, self._best.offset_ns)
        most_ns = round(_SLEW * abs(stamp_ns - last_ns))
        offset_ns += max(-most_ns, min(self._best.offset_ns - offset_ns, most_ns))
        self._applied = stamp_ns, offset_ns
        return stamp_ns + offset_ns


def _contradict(one: _Exchange, other: _Exchange) -> bool:
    """Whether no offset fits both."""
    slack_ns = (one.round_trip_ns + other.round_trip_ns) // 2 + _STEP_NS
    return abs(one.offset_ns - other.offset_ns) > slack_ns
