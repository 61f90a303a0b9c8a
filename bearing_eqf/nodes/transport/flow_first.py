"""A frame's flow is fused before its detections. If it came after them, they were fused twice."""

from bearing_eqf.formats import cdr

PATIENCE = 0.003  # s for which detections wait
_FLOWING_NS = 250_000_000  # flow that is further behind is not about to come
Received = tuple[str, bytes]  # a role, and a serialised message


class FlowFirst:
    """Holds detections back for a moment. Any later message ends the wait, so it needs a gyro."""

    def __init__(self) -> None:
        self._flow_ns, self._until = 0, 0.0
        self._held: list[Received] = []

    def ordered(self, role: str, data: bytes, now: float, may_hold: bool) -> list[Received]:
        """What to take, and in which order, now that this message has come."""
        held = self._held
        if role == 'imu' and (not held or now < self._until):
            return [(role, data)]
        self._held = []
        if role == 'flow':
            self._flow_ns = cdr.read_stamp(data)
        if role != 'measured':
            return [(role, data), *held]
        if may_hold and 0 < cdr.read_stamp(data) - self._flow_ns <= _FLOWING_NS:
            self._held, self._until = [(role, data)], now + PATIENCE
            return held
        return [*held, (role, data)]
