"""A table of tracks held as one array per column, so that one NumPy call serves all features."""

from typing import Any, TypeVar

import numpy as np

C = TypeVar('C', bound='Record')
R = TypeVar('R', bound='Rows')


class Record:
    """Base of frozen dataclasses that are copied often."""

    def changed(self: C, **fields: Any) -> C:
        """`dataclasses.replace`, in a fifth of its time."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **fields)
        return copy


class Rows(Record):
    """Base of dataclasses whose fields are arrays with one row per track, in order of id.

    The arrays are shared between states and never written to.
    """

    ids: np.ndarray

    def __len__(self) -> int:
        return len(self.ids)

    def take(self: R, index: np.ndarray) -> R:
        """The rows that a mask or an index array selects."""
        return self.changed(**{name: column[index] for name, column in vars(self).items()})

    def joined(self: R, other: R) -> R:
        """These rows and `other`'s, in order of id."""
        pairs = {name: (column, getattr(other, name)) for name, column in vars(self).items()}
        both = self.changed(**{name: np.concatenate(pair) for name, pair in pairs.items()})
        return both.take(np.argsort(both.ids, kind='stable'))


def match(ids: np.ndarray, offered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each id, an index into the ascending ids `offered`, and whether it is really there."""
    if not len(offered):
        return np.zeros(len(ids), int), np.zeros(len(ids), bool)
    index = offered[:-1].searchsorted(ids)
    return index, offered[index] == ids


def every(mask: np.ndarray) -> bool:
    """`mask.all()`, in a third of its time on small arrays."""
    return np.count_nonzero(mask) == len(mask)
