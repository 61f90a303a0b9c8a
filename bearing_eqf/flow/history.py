"""The recent flow, as the path that each feature took through the image."""

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import Flow

_KEPT = 128  # frames


class FlowHistory:
    def __init__(self) -> None:
        self.newest_ns = 0
        self._flows: dict[int, Flow] = {}  # by stamp

    def add(self, flow: Flow) -> None:
        """Take flow, which replaces any that was measured before for the same frame."""
        self.newest_ns = max(self.newest_ns, flow.stamp_ns)
        if flow.rate is not None or flow.stamp_ns not in self._flows:
            self._flows[flow.stamp_ns] = flow
            if len(self._flows) > _KEPT:
                del self._flows[next(iter(self._flows))]

    @property
    def stamps(self) -> list[int]:
        """Those of the recent frames."""
        return list(self._flows)

    def path(self, number: int, start_ns: int, end_ns: int) -> tuple[list[int], np.ndarray] | None:
        """Return ascending stamps, and ∫ ḃ dt (N, 3) of a feature from the first of them on.

        The path ends at the frame `end_ns`, and goes back to `start_ns` or as far as flow does.
        """
        stamps, steps = [end_ns], []
        while stamps[-1] > start_ns:
            flow = self._flows.get(stamps[-1])
            ids = flow.ids.tolist() if flow else []
            if not flow or flow.rate is None or number not in ids or not flow.interval_ns > 0:
                break
            row = ids.index(number)
            velocity = flow.velocity[row] - sphere.cross(flow.rate, flow.directions[row])
            steps.append(velocity * (flow.interval_ns * 1e-9))
            stamps.append(stamps[-1] - flow.interval_ns)
        return (stamps[::-1], np.cumsum([np.zeros(3), *steps[::-1]], 0)) if steps else None
