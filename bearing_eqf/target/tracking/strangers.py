"""Remembers the objects that have been seen beside the target, and so cannot be it."""

import math

import numpy as np

from bearing_eqf.detectors.boxes import extent

MEMORY_NS = 2 * 10**9
STEP, SPEED = 0.5, 2.0  # extents, and extents per second, within which a box is the same object


class Strangers:
    """An id alone proves nothing, since a detector's lone box gets the id of any earlier one."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[int, np.ndarray]] = {}  # by id: the stamp and the box

    @property
    def boxes(self) -> np.ndarray:
        """Where they were last detected, (N, 4)."""
        return np.reshape([box for _, box in self._last.values()], (-1, 4))

    def add(self, stamp_ns: int, ids: np.ndarray, boxes: np.ndarray) -> None:
        self._last |= {n: (stamp_ns, box) for n, box in zip(ids.tolist(), boxes, strict=True)}

    def forget(self, number: int) -> None:
        self._last.pop(number, None)

    def recognise(self, stamp_ns: int, ids: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Return which of these boxes continue a stranger's track, and follow those."""
        self._last = {n: last for n, last in self._last.items() if stamp_ns - last[0] < MEMORY_NS}
        is_stranger = np.zeros(len(ids), bool)
        for row, number in enumerate(ids.tolist()):
            if last := self._last.pop(number, None):
                reach = extent(last[1]) * (STEP + SPEED * (stamp_ns - last[0]) * 1e-9)
                is_stranger[row] = math.dist(last[1][:2], boxes[row, :2]) < reach
        self.add(stamp_ns, ids[is_stranger], boxes[is_stranger])
        return is_stranger
