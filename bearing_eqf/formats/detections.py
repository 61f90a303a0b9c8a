"""Messages from the user's own detector, told apart by their fields."""

import math
from typing import Any

import numpy as np

from bearing_eqf.config.detector import ExternalSettings
from bearing_eqf.detectors.external import PixelDetections
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.formats.topic_types import DETECTIONS
from bearing_eqf.health import InputError

_DEFAULTS = ExternalSettings()
_MAX_PIXEL = 1e6
# The AprilTag library goes round a tag the other way, and its pixel centres are at halves.
# Isaac ROS reverses the library's order.
_FROM_APRILTAG, _FROM_ISAAC = [1, 0, 3, 2], [2, 3, 0, 1]
_APRILTAG_ORIGIN = 0.5


def read_detections(message: Any, settings: ExternalSettings = _DEFAULTS) -> PixelDetections:
    """The pixels in a message of one of the types in DETECTIONS."""
    try:
        stamp = stamp_ns(message)
        if hasattr(message, 'point'):
            return PixelDetections(stamp, _pixels([message.point]))
        if hasattr(message, 'polygon'):
            return _polygon(stamp, _pixels(message.polygon.points), settings.polygon)
        detections = list(message.detections)
        if detections and hasattr(detections[0], 'corners'):
            return _tags(stamp, detections)
        return _boxes(stamp, detections, settings)
    except AttributeError as error:
        raise InputError(
            f'The detection message has no pixels that can be read ({error}). Publish one of '
            f'{", ".join(DETECTIONS.values())}.',
            'detections.type',
        ) from None


def _pixels(points: Any) -> np.ndarray:
    return _validate([(point.x, point.y) for point in points])


def _validate(coordinates: Any) -> np.ndarray:
    pixels = np.array(coordinates, float).reshape(-1, 2)
    usable = (np.abs(pixels) < _MAX_PIXEL).all(1)
    if not usable.all():
        raise InputError(
            f'A detection is at the pixel {pixels[~usable][0].tolist()}. Publish finite pixel '
            'coordinates, and nothing for a target that is not seen.',
            'detections.not_finite',
        )
    return pixels


def _polygon(stamp: int, pixels: np.ndarray, meaning: str) -> PixelDetections:
    if meaning == 'points' or not len(pixels):
        return PixelDetections(stamp, pixels)
    if meaning == 'outline':
        low, high = pixels.min(0, keepdims=True), pixels.max(0, keepdims=True)
        return PixelDetections(stamp, (low + high) / 2, sizes=high - low)
    if len(pixels) % 4:
        raise InputError(
            f'A polygon has {len(pixels)} points, but detector.external.polygon is corners. '
            'Publish four points per target, or set it to points or outline.',
            'detections.corners',
        )
    return PixelDetections(stamp, pixels, np.arange(len(pixels)))


def _tags(stamp: int, tags: list[Any]) -> PixelDetections:
    order = _FROM_ISAAC
    if hasattr(tags[0], 'decision_margin'):
        tags, order = sorted(tags, key=lambda tag: -tag.decision_margin), _FROM_APRILTAG
    for tag in tags:
        if not 0 <= tag.id < 2**30 or len(tag.corners) not in (4, 8):
            raise InputError(
                f'Tag {tag.id} has {len(tag.corners)} corners. Publish tags with four corners '
                'and ids from 0 to 2³⁰.',
                'detections.tag',
            )
    # The first apriltag_msgs had eight numbers in place of four points.
    corners = [(_validate if len(tag.corners) == 8 else _pixels)(tag.corners) for tag in tags]
    pixels = np.array(corners)[:, order].reshape(-1, 2) - _APRILTAG_ORIGIN
    ids = 4 * np.array([tag.id for tag in tags], np.int64)[:, None] + np.arange(4)
    return PixelDetections(stamp, pixels, ids.ravel(), are_tags=True)


def _boxes(stamp: int, boxes: list[Any], settings: ExternalSettings) -> PixelDetections:
    classes = {name.strip() for name in settings.classes.split(',')} - {''}
    chosen = []
    for box in boxes:
        names, score = _best_class(box)
        if (not classes or names & classes) and not score < settings.min_score:
            chosen.append((score, box, _track_name(box, names)))
    chosen.sort(key=lambda entry: -entry[0])
    rows = np.array([_rectangle(box.bbox) for _, box, _ in chosen], float).reshape(-1, 4)
    labels = tuple(label for _, _, label in chosen)
    if not stamp and boxes and hasattr(boxes[0], 'header'):
        stamp = stamp_ns(boxes[0])  # some detectors stamp only the entries
    return PixelDetections(stamp, rows[:, :2], labels=labels, sizes=rows[:, 2:])


def _rectangle(bbox: Any) -> tuple[float, ...]:
    """Return the centre, width and height of the axis-aligned box around a rotated one."""
    centre = getattr(bbox.center, 'position', bbox.center)
    width, height = getattr(bbox, 'size_x', 0.0), getattr(bbox, 'size_y', 0.0)
    if hasattr(bbox, 'size'):
        width, height = bbox.size.x, bbox.size.y
    turn = getattr(bbox.center, 'theta', 0.0)
    if turn and math.isfinite(turn) and width > 0 and height > 0:
        along, across = abs(math.cos(turn)), abs(math.sin(turn))
        width, height = along * width + across * height, across * width + along * height
    return centre.x, centre.y, width, height


def _best_class(box: Any) -> tuple[set[str], float]:
    """Return the names of the most likely class, and its score."""
    if hasattr(box, 'class_name'):
        return {box.class_name, str(box.class_id)}, float(box.score)
    # Before Galactic, results held the class and the score directly.
    results = [getattr(result, 'hypothesis', result) for result in box.results]
    if not results:
        return set(), 0.0
    best = max(results, key=lambda result: result.score)
    return {str(best.class_id if hasattr(best, 'class_id') else best.id)}, float(best.score)


def _track_name(box: Any, class_names: set[str]) -> str:
    """Return the box's track id, or ''. Detectors that do not track often put the class there."""
    if not getattr(box, 'is_tracking', True):
        return ''
    name = str(getattr(box, 'id', getattr(box, 'tracking_id', '')))
    return '' if name == '-1' or name in class_names else name
