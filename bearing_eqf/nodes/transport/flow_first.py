"""A frame's flow is fused before its detections. Otherwise they would be fused twice."""

from collections import deque

from bearing_eqf.formats import cdr

PATIENCE = 0.003  # s for which detections wait
_FLOWING_NS = 250_000_000  # flow that is further behind is not about to come
Received = tuple[str, bytes]  # a role, and a serialised message


class FlowFirst:
    """Holds detections until their frame's flow has come, or until they have waited long enough.

    Only the arrival of another message can end the wait, so this needs a gyro.
    """

    def __init__(self) -> None:
        self._flow_ns = 0
        self._held: deque[tuple[int, float, bytes]] = deque()  # stamp, deadline and message

    def ordered(self, role: str, data: bytes, now: float, has_gyro: bool) -> list[Received]:
        """Return the messages to take, in order, now that this one has come."""
        released = []
        if role == 'measured':
            self._held.append((cdr.read_stamp(data), now + PATIENCE * has_gyro, data))
        else:
            released.append((role, data))
        if role == 'flow':
            self._flow_ns = cdr.read_stamp(data)
        while self._held and not self._awaits_flow(*self._held[0][:2], now):
            released.append(('measured', self._held.popleft()[2]))
        return released

    def _awaits_flow(self, stamp_ns: int, deadline: float, now: float) -> bool:
        return now < deadline and 0 < stamp_ns - self._flow_ns <= _FLOWING_NS
