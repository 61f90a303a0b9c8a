"""Applies events in order of their stamps, whatever the order in which they arrive."""

import itertools
from bisect import bisect_left, bisect_right
from typing import Any

from bearing_eqf.config.core import ObserverSettings
from bearing_eqf.observer.data.events import Event, Filter, FlowEnd, FlowStart

MAX_EVENTS = 4000
_LAST_RANK = 9
_REVISIONS = itertools.count()


class Timeline:
    """Keeps the recent events and the state after each. A late one re-runs those that follow it."""

    def __init__(self, start: Filter) -> None:
        self._keys: list[tuple[int, int]] = []
        self._events: list[Event] = []
        self._states = [start]  # [i] is the state before event i; filled in on demand
        self.oldest_ns = 0  # nothing older than this can be added or asked for
        self.revision = next(_REVISIONS)  # changes with each event, and is no other timeline's

    def add(self, event: Event) -> None:
        """Insert an event. Flow that was measured again goes first, so the older one is ignored."""
        key = (event.stamp_ns, event.rank)
        is_flow = isinstance(event, FlowStart | FlowEnd)
        place = (bisect_left if is_flow else bisect_right)(self._keys, key)
        replaces = is_flow and key in self._keys[place : place + 1]
        replaces = replaces and _same_features(self._events[place], event)
        self._keys[place : place + replaces] = [key]
        self._events[place : place + replaces] = [event]
        del self._states[place + 1 :]
        self.revision = next(_REVISIONS)

    def state_at(self, stamp_ns: int, settings: ObserverSettings) -> Filter:
        """The state after every event up to and including `stamp_ns`."""
        return self._state(bisect_right(self._keys, (stamp_ns, _LAST_RANK)), settings)

    def forget_before(self, stamp_ns: int, settings: ObserverSettings) -> None:
        """Fold the events older than `stamp_ns`, and any beyond MAX_EVENTS, into the start."""
        count = max(bisect_right(self._keys, (stamp_ns, -1)), len(self._keys) - MAX_EVENTS)
        if count:
            self._state(count, settings)
            self.oldest_ns = self._keys[count - 1][0]
            del self._keys[:count], self._events[:count], self._states[:count]

    def _state(self, count: int, settings: ObserverSettings) -> Filter:
        states = self._states
        while len(states) <= count:
            states.append(states[-1].after(self._events[len(states) - 1], settings))
        return states[count]


def _same_features(a: Any, b: Any) -> bool:
    return a.ids.tobytes() == b.ids.tobytes()
