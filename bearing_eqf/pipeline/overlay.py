"""Detections, flow and the filtered bearings, drawn on their image."""

from collections.abc import Collection

import cv2
import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.camera.projection import size_in_pixels
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import FIRST_CHOSEN_ID, Bearings, Estimate, Flow, Status

Color = tuple[int, int, int]

# BGR
STATUS_COLORS: dict[int, Color] = {
    Status.DETECTED: (90, 230, 60),
    Status.FLOW: (0, 200, 255),
    Status.COASTING: (70, 70, 255),
}
DETECTION_COLOR: Color = (255, 110, 255)
FLOW_COLOR: Color = (255, 210, 60)
PRIMARY_COLOR: Color = (255, 255, 255)
STATES = {Status.DETECTED: 'detected', Status.FLOW: 'on flow', Status.COASTING: 'coasting'}

_ARROW_SECONDS = 0.1
_SIGMAS_95 = np.sqrt(-2 * np.log(0.05))  # holds 95 % of a Gaussian in two dimensions
_MAX_LABELS = 40
_SHIFT = 4  # fractional bits of the coordinates given to OpenCV
_TURN = np.linspace(0, 2 * np.pi, 33)
_CIRCLE = np.stack([np.cos(_TURN), np.sin(_TURN)], -1)
_CROSS = np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_LEGEND_WIDTH = 450  # pixels at scale 1
_LEGEND = (
    ('x detection', DETECTION_COLOR),
    (f'> flow in {_ARROW_SECONDS} s', FLOW_COLOR),
    ('filtered, 95 %:', (255, 255, 255)),
    ('detected', STATUS_COLORS[Status.DETECTED]),
    ('on flow', STATUS_COLORS[Status.FLOW]),
    ('coasting', STATUS_COLORS[Status.COASTING]),
)


def draw_overlay(
    frame: Frame,
    camera: Camera,
    measured: Bearings | None = None,
    flow: Flow | None = None,
    estimate: Estimate | None = None,
    primary: Collection[int] = (),
    has_markers: bool = False,
) -> np.ndarray:
    """A new BGR image. Give the estimate at the frame's stamp, or it will seem to lead or lag.

    `primary` has the ids of the primary target. With `has_markers`, ids are those of corners.
    """
    image = cv2.cvtColor(frame.gray, cv2.COLOR_GRAY2BGR) if frame.bgr is None else frame.bgr.copy()
    scale = max(1.0, image.shape[1] / 800)
    if flow is not None:
        _draw_lines(image, _arrows(camera, flow, scale), FLOW_COLOR, scale)
    if measured is not None:
        crosses = camera.project(measured.directions)[:, None, None] + 5 * scale * _CROSS
        _draw_lines(image, crosses.reshape(-1, 2, 2), DETECTION_COLOR, scale)
    if estimate is not None:
        _draw_estimate(image, camera, estimate, scale, has_markers)
        if primary:
            _draw_primary(image, camera, estimate, primary, scale)
    _draw_legend(image, scale)
    return image


def _arrows(camera: Camera, flow: Flow, scale: float) -> np.ndarray:
    """(N, 5, 2): tail, tip, one barb, the tip again and the other barb."""
    tail = camera.project(flow.directions)
    tip = camera.project(sphere.exp(flow.directions, _ARROW_SECONDS * flow.velocity))
    back = tail - tip
    back *= np.minimum(0.4, 6 * scale / (np.linalg.norm(back, axis=1, keepdims=True) + 1e-9))
    side = 0.5 * back[:, ::-1] * (1, -1)
    return np.stack([tail, tip, tip + back + side, tip, tip + back - side], 1)


def _draw_estimate(
    image: np.ndarray, camera: Camera, estimate: Estimate, scale: float, has_markers: bool
) -> None:
    # The 95 % region is a circle on the sphere, which the lens turns into about an ellipse.
    radius = np.minimum(_SIGMAS_95 * estimate.sigma, np.pi)[:, None, None]
    tangents = radius * (_CIRCLE @ sphere.frame(estimate.directions)[:, :2])
    rays = sphere.exp(estimate.directions[:, None], tangents)
    outlines = camera.project(rays).reshape(-1, len(_CIRCLE), 2)
    centres, jacobians = camera.linearize(estimate.directions)
    sizes = size_in_pixels(estimate.size, jacobians)
    boxes = centres[:, None] + sizes[:, None] * _SQUARE
    for status, color in STATUS_COLORS.items():
        chosen = estimate.status == status
        _draw_lines(image, outlines[chosen], color, scale)
        _draw_lines(image, boxes[chosen & (sizes[:, 0] > 0)], color, scale)
        _draw_lines(image, np.repeat(centres[chosen, None], 2, axis=1), color, 4 * scale)
    is_labelled = camera.contains(centres) & (estimate.ids < FIRST_CHOSEN_ID)
    visible = np.flatnonzero(is_labelled & ((estimate.ids % 4 == 0) | (not has_markers)))
    if len(visible) <= _MAX_LABELS:
        for row in visible:
            x, y = centres[row] + (8 * scale, -8 * scale)
            label = f'marker {estimate.ids[row] // 4}' if has_markers else str(estimate.ids[row])
            _draw_text(image, label, x, y, STATUS_COLORS[estimate.status[row]], scale)


def _draw_primary(
    image: np.ndarray, camera: Camera, estimate: Estimate, ids: Collection[int], scale: float
) -> None:
    """Put brackets round the primary target, and write its state at the top."""
    target = estimate.take(np.isin(estimate.ids, list(ids)))
    state, color = 'lost', STATUS_COLORS[Status.COASTING]
    if len(target.ids):
        status = Status(target.status.min())
        state, color = STATES[status], STATUS_COLORS[status]
        centres, jacobians = camera.linearize(target.directions)
        half = size_in_pixels(target.size, jacobians) / 2 + 9 * scale
        low, high = (centres - half).min(0), (centres + half).max(0)
        corners = (low + high) / 2 + (high - low) * _SQUARE[:4]
        inwards = -0.5 * _SQUARE[:4] * (high - low)
        brackets = np.stack([corners + inwards * (1, 0), corners, corners + inwards * (0, 1)], 1)
        _draw_lines(image, brackets, (0, 0, 0), 5 * scale)
        _draw_lines(image, brackets, PRIMARY_COLOR, 2 * scale)
    _draw_text(image, f'target: {state}', 8 * scale, 22 * scale, color, 1.5 * scale)


def _draw_lines(image: np.ndarray, lines: np.ndarray, color: Color, width: float) -> None:
    """Draw (N, M, 2) polylines, without the pieces that have an end with no usable pixel."""
    pieces = np.stack([lines[:, :-1], lines[:, 1:]], 2).reshape(-1, 2, 2)
    pieces = pieces[(np.abs(pieces) < 30_000).all(axis=(1, 2))]
    fixed = list(np.round(pieces * 2**_SHIFT).astype(np.int32))
    if fixed:
        cv2.polylines(image, fixed, False, color, round(width), cv2.LINE_AA, _SHIFT)


def _draw_text(image: np.ndarray, text: str, x: float, y: float, color: Color, scale: float) -> int:
    """Write on a darkened patch, so that it reads on any scene. Returns the patch's right edge."""
    stroke = max(round(scale), 1)
    (width, height), _ = cv2.getTextSize(text, _FONT, 0.42 * scale, stroke)
    left, bottom, pad = round(x), round(y), round(4 * scale)
    rows = slice(max(bottom - height - pad // 2, 0), max(bottom + pad, 0))
    image[rows, max(left - pad // 2, 0) : left + width + pad // 2] //= 3
    cv2.putText(image, text, (left, bottom), _FONT, 0.42 * scale, color, stroke, cv2.LINE_AA)
    return left + width + pad // 2


def _draw_legend(image: np.ndarray, scale: float) -> None:
    x, scale = 0.0, min(scale, image.shape[1] / _LEGEND_WIDTH)
    for text, color in _LEGEND:
        x = _draw_text(image, text, x + 8 * scale, image.shape[0] - 8 * scale, color, scale)
