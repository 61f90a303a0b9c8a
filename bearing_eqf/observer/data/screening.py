"""Turns detections and flow from any source into clean arrays: finite, unit, and sorted by id."""

import numpy as np

from bearing_eqf.geometry import sphere
from bearing_eqf.health import Health, InputError
from bearing_eqf.observer.data.events import MAX_FEATURES
from bearing_eqf.observer.data.rows import every
from bearing_eqf.observer.data.samples import Bearings, Flow

_ONES = np.ones(3)
_HUGE = 1e30  # squares of anything smaller are finite
MAX_SPEED = 1e3  # rad/s
INTERVALS_NS = (10_000, 2 * 10**9)


def screen_bearings(bearings: Bearings, default_sigma: float, health: Health) -> Bearings:
    """The usable detections, each with a sigma and a size. Zero stands for none."""
    ids, directions, sigma = _columns('measured', bearings, default_sigma)
    rows = _usable_rows('measured', ids, directions, True, health)
    unit, size = sphere.normalize(directions[rows]), _sizes(bearings.size, len(ids))
    return Bearings(int(bearings.stamp_ns), ids[rows], unit, sigma[rows], size[rows])


def screen_flow(flow: Flow, default_sigma: float, health: Health) -> Flow:
    """The usable flow, each with a sigma."""
    ids, directions, sigma = _columns('flow', flow, default_sigma)
    velocity = _vectors('flow', flow.velocity, len(ids))
    if len(ids) and not INTERVALS_NS[0] <= flow.interval_ns <= INTERVALS_NS[1]:
        raise InputError(
            f'Flow has an interval of {flow.interval_ns * 1e-9:g} s. Give the time between its '
            'two frames, which is at most 2 s.',
            'flow.interval',
        )
    rate = None if flow.rate is None else _vectors('flow', flow.rate, 1)[0].copy()
    sane = np.abs(velocity).dot(_ONES) < MAX_SPEED
    if rate is not None and not sum(map(abs, rate.tolist())) < _HUGE:
        sane[:] = False
    rows = _usable_rows('flow', ids, directions, sane, health)
    unit = sphere.normalize(directions[rows])
    velocity = sphere.project(unit, velocity[rows])
    stamps = int(flow.stamp_ns), int(flow.interval_ns)
    return Flow(*stamps, ids[rows], unit, velocity, sigma[rows], rate)


def _columns(
    stream: str, sample: Bearings | Flow, default_sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ids = np.array(sample.ids, np.int64).ravel()  # a copy, as the caller may reuse its array
    if len(ids) > MAX_FEATURES:
        raise InputError(
            f'A message on {stream} has {len(ids)} features; the limit is {MAX_FEATURES}. '
            'Send only the features that the controller needs.',
            f'{stream}.count',
        )
    given = np.asarray(0.0 if sample.sigma is None else sample.sigma, float).ravel()
    if len(given) == 1:
        given = given.repeat(len(ids))
    elif len(given) != len(ids):
        raise InputError(f'Give one sigma per id on {stream}, or none.', f'{stream}.shape')
    # Zero and NaN are how publishers say "unknown".
    sigma = np.where(given > 0, np.minimum(np.maximum(given, 1e-6), 10.0), default_sigma)
    return ids, _vectors(stream, sample.directions, len(ids)), sigma


def _sizes(given: np.ndarray | None, count: int) -> np.ndarray:
    if given is None:
        return np.zeros((count, 2))
    size = np.asarray(given, float)
    if size.size != 2 * count:
        raise InputError('Give a width and a height per id on measured, or none.', 'measured.shape')
    size = size.reshape(count, 2)
    return np.where((size > 0).all(1, keepdims=True), np.clip(size, 1e-5, np.pi), 0.0)


def _vectors(stream: str, values: np.ndarray, count: int) -> np.ndarray:
    array = np.asarray(values, float)
    if array.size != 3 * count or (count and array.shape[-1] != 3):
        raise InputError(
            f'An array on {stream} has shape {array.shape}. Give ({count}, 3).', f'{stream}.shape'
        )
    return array.reshape(count, 3)


def _usable_rows(
    stream: str, ids: np.ndarray, directions: np.ndarray, sane: np.ndarray | bool, health: Health
) -> np.ndarray | slice:
    size = np.abs(directions).dot(_ONES)
    usable = sane & (size > 1 / _HUGE) & (size < _HUGE)
    if every(usable) and every(ids[1:] > ids[:-1]):
        return slice(None)
    if not usable.all():
        health.report(
            f'{stream}.invalid',
            f'Features on {stream} are NaN, infinite or zero, and are dropped. '
            'Have the publisher leave out the features that it did not find.',
        )
    _, first, count = np.unique(ids[usable], return_index=True, return_counts=True)
    if (count > 1).any():
        health.report(
            f'{stream}.duplicate',
            f'An id appears twice in one message on {stream}, and both are dropped. '
            'Give each feature an id of its own.',
        )
    return np.flatnonzero(usable)[first[count == 1]]
