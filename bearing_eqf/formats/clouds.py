"""The PointCloud2 layouts of the bearing topics. docs/reference/topics.md has the fields."""

import functools
from typing import Any

import numpy as np

from bearing_eqf.formats import cdr
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Bearings, Estimate, Flow

_DIRECTION, _VELOCITY, _RATE = ('x', 'y', 'z'), ('vx', 'vy', 'vz'), ('wx', 'wy', 'wz')
_SIZE = ('width', 'height')
MIN_DEPTH = 0.05  # z of the most oblique bearing that still gets a normalised image point


@functools.cache
def _layout(*names: str) -> np.dtype:
    kinds = {'id': '<u4', 'status': '<u4', 'gyro': '<u4', 'primary': '<u4', 'dt': '<f8'}
    return np.dtype([(name, kinds.get(name, '<f4')) for name in (*_DIRECTION, 'id', *names)])


_FLOW = _layout(*_VELOCITY, 'sigma', 'dt', *_RATE)
_FILTERED = _layout(*_VELOCITY, 'sigma', 'age', 'status', *_SIZE, 'gyro', 'primary', 'range')
_KNOWN = {*(_FLOW.names or ()), *(_FILTERED.names or ())}


def write_bearings(bearings: Bearings, frame_id: str) -> bytes:
    """Serialise a message for bearings/measured."""
    optional = {} if bearings.sigma is None else {'sigma': bearings.sigma}
    if bearings.size is not None:
        optional.update(zip(_SIZE, bearings.size.T, strict=True))
    points = _points(_layout(*optional), bearings, *optional.values())
    return cdr.point_cloud(bearings.stamp_ns, frame_id, points)


def write_flow(flow: Flow, frame_id: str) -> bytes:
    """Serialise a message for bearings/flow. An unknown sigma is sent as 0, never as NaN."""
    sigma = 0.0 if flow.sigma is None else flow.sigma
    layout, rate = (
        (_layout(*_VELOCITY, 'sigma', 'dt'), ()) if flow.rate is None else (_FLOW, flow.rate)
    )
    points = _points(layout, flow, *flow.velocity.T, sigma, flow.interval_ns * 1e-9, *rate)
    return cdr.point_cloud(flow.stamp_ns, frame_id, points)


def write_estimate(estimate: Estimate, frame_id: str) -> bytes:
    """Serialise a message for bearings/filtered. Every field has four bytes, for speed."""
    words = np.empty((len(estimate.ids), 15), '<f4')
    whole = words.view('<u4')
    words[:, :3], words[:, 4:7] = estimate.directions, estimate.velocity
    words[:, 7], words[:, 8] = estimate.sigma, estimate.age
    words[:, 10:12] = 0 if estimate.size is None else estimate.size
    whole[:, 3], whole[:, 9], whole[:, 12] = estimate.ids, estimate.status, estimate.has_gyro
    whole[:, 13] = 0 if estimate.primary is None else estimate.primary
    words[:, 14] = 0 if estimate.range is None else estimate.range
    return cdr.point_cloud(estimate.stamp_ns, frame_id, words.ravel().view(_FILTERED))


def write_image_points(estimate: Estimate, frame_id: str) -> bytes:
    """Serialise bearings/points: (x / z, y / z, 1) of the features in front of the camera."""
    front = estimate.directions[:, 2] > MIN_DEPTH
    rays = estimate.directions[front]
    points = Bearings(estimate.stamp_ns, estimate.ids[front], rays / rays[:, 2:])
    return write_bearings(points, frame_id)


def read_bearings(message: Any, stream: str = 'measured') -> Bearings:
    """Read a cloud with x, y, z, id and optionally sigma, width and height, in any layout."""
    points = _Cloud(message, stream)
    columns = points.ids(), points.stack(_DIRECTION), points.sigma(), points.size()
    return Bearings(stamp_ns(message), *columns)


def read_flow(message: Any) -> Flow:
    """Read a cloud with x, y, z, id, vx, vy, vz, dt, and optionally sigma and wx, wy, wz."""
    points = _Cloud(message, 'flow')
    intervals = points.stack(('dt',))[:, 0]
    interval = intervals[0] if len(intervals) else 0.0
    if not (abs(interval) < 1e6 and (intervals == interval).all()):
        raise InputError(
            'The points of a message on flow do not share one finite dt. '
            'Send one message for each pair of frames.',
            'flow.interval',
        )
    rate = points.stack(_RATE)[0] if len(intervals) and points.has('wx') else None
    columns = points.ids(), points.stack(_DIRECTION), points.stack(_VELOCITY), points.sigma()
    return Flow(stamp_ns(message), round(interval * 1e9), *columns, rate)


def read_estimate(message: Any) -> Estimate:
    """Read a message of bearings/filtered."""
    points = _Cloud(message, 'filtered')
    table = points.stack((*_DIRECTION, *_VELOCITY, 'sigma', 'age', 'status'))
    if not (np.abs(table) < 1e9).all():
        raise InputError(
            'A message on bearings/filtered holds NaN. Only observer_node may publish there.',
            'filtered.invalid',
        )
    sigma, age, status = table[:, 6:].T
    columns = table[:, :3], table[:, 3:6], sigma, age, status.astype(np.uint8)
    has_gyro = not points.has('gyro') or bool(points.stack(('gyro',)).all())
    primary, ranges = (
        points.stack((name,))[:, 0] if points.has(name) else None for name in ('primary', 'range')
    )
    rest = points.size(), has_gyro, None if primary is None else primary > 0, ranges
    return Estimate(stamp_ns(message), points.ids(), *columns, *rest)


def read_any(message: Any) -> Bearings | Estimate:
    """Read a message of any of the bearing topics."""
    is_filtered = any(field.name == 'status' for field in message.fields)
    return read_estimate(message) if is_filtered else read_bearings(message, 'this topic')


def _points(layout: np.dtype, sample: Bearings | Flow, *rest: Any) -> np.ndarray:
    points = np.empty(len(sample.ids), layout)
    for name, column in zip(
        layout.names or (), (*sample.directions.T, sample.ids, *rest), strict=True
    ):
        points[name] = column
    return points


class _Cloud:
    """The numeric columns of any PointCloud2, as floats."""

    def __init__(self, message: Any, stream: str) -> None:
        self._stream, step = stream, message.point_step
        fields = tuple((field.name, field.offset, field.datatype) for field in message.fields)
        self._names = [name for name, _, _ in fields]
        self._table = np.zeros((0, 0))
        if not message.width * message.height:
            return
        try:
            layout, floats, self._columns = _readable(fields, step, bool(message.is_bigendian))
            strides = max(message.row_step, message.width * step), step
            points = np.ndarray((message.height, message.width), layout, message.data, 0, strides)
        except (ValueError, TypeError):
            raise self._error(
                'has less data than its width, point_step and offsets say', 'Correct its publisher'
            ) from None
        with np.errstate(invalid='ignore'):
            self._table = points.astype(floats).view(float).reshape(points.size, -1)

    def has(self, name: str) -> bool:
        return name in self._names

    def sigma(self) -> np.ndarray | None:
        return self.stack(('sigma',))[:, 0] if self.has('sigma') else None

    def size(self) -> np.ndarray | None:
        return self.stack(_SIZE) if all(map(self.has, _SIZE)) else None

    def ids(self) -> np.ndarray:
        ids = self.stack(('id',))[:, 0].tolist()
        if not all(0 <= number < 2**32 and number.is_integer() for number in ids):
            raise self._error('has an id that is not a whole number from 0 up', 'Send id as uint32')
        return np.array(ids, np.int64)

    def stack(self, names: tuple[str, ...]) -> np.ndarray:
        """Return these fields as columns, (N, len(names))."""
        if not len(self._table):
            return np.zeros((0, len(names)))
        try:
            return self._table.take([self._columns[name] for name in names], 1)
        except KeyError as missing:
            present = ', '.join(self._names) or 'none'
            raise self._error(
                f'lacks a numeric field {missing.args[0]} (it has: {present})',
                'See docs/reference/topics.md for the layout',
            ) from None

    def _error(self, cause: str, remedy: str) -> InputError:
        return InputError(f'A cloud on {self._stream} {cause}. {remedy}.', f'{self._stream}.layout')


@functools.lru_cache(64)
def _readable(
    fields: tuple[tuple[str, int, int], ...], step: int, is_bigendian: bool
) -> tuple[np.dtype, np.dtype, dict[str, int]]:
    """Return the dtype of the known fields, the same dtype in floats, and each field's column."""
    known: Any = {
        name: ('<>'[is_bigendian] + cdr.DATATYPES[code], offset)
        for name, offset, code in fields
        if name in _KNOWN and code in cdr.DATATYPES
    }
    known = known or {'none': ('u1', 0)}
    layout = np.dtype(known)
    if layout.itemsize > step:
        raise ValueError
    names = layout.names or ()
    return layout, np.dtype([(n, float) for n in names]), {n: k for k, n in enumerate(names)}
