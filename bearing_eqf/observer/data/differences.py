"""The first and second differences in time of some features' vectors."""

from typing import NamedTuple

import numpy as np


class Differences(NamedTuple):
    """Immutable, so that it can be part of a filter's state."""

    stamp_ns: int = 0
    newest: tuple[tuple[int, np.ndarray, np.ndarray | None], ...] = ()  # id, vector and its change
    # Both differences, for each feature that had the last three intervals.
    pairs: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    def after(
        self, start_ns: int, end_ns: int, ids: list[int], vectors: np.ndarray
    ) -> 'Differences':
        """Return the differences once these vectors, one for each id, have been added."""
        previous = {row[0]: row[1:] for row in self.newest} if start_ns == self.stamp_ns else {}
        newest, pairs = [], []
        for number, vector in zip(ids, vectors, strict=True):
            before, earlier_change = previous.get(number, (None, None))
            change = None if before is None else vector - before
            newest.append((number, vector, change))
            if change is not None and earlier_change is not None:
                pairs.append((change, change - earlier_change))
        return Differences(end_ns, tuple(newest), tuple(pairs))
