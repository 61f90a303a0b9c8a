"""Finds a pad's marker that the image's edge cuts, as it does just before touchdown.

The decoder needs all four corners. But the marker's picture is known, so what is left of it in the
image can be aligned with that picture, which gives the corners wherever they lie. In the gyro's
still frame, the camera's travel only shifts and scales the marker within its own plane. So the tilt
is kept from the last whole view, and four numbers are fitted. Points are complex numbers, in cells.
"""

from collections.abc import Collection

import cv2
import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.geometry import sphere
from bearing_eqf.observer.data.samples import Bearings, IntervalPrediction

SAMPLES = 10  # for each cell
MARGIN = 3  # samples of the white margin that are compared too
EDGE = 0.03  # of the image's width: a marker that comes this near its edge may not decode
BLURS = 2.5, 2.5, 1.0, 1.0, 1.0  # samples: one for each step, from coarse to fine
MIN_CORRELATION = 0.85
MIN_EDGES = 1.0  # cells of visible edge that the least constrained motion must have


class PartialMarkers:
    """Adds the corners of those of `markers` that are tracked, cut by the edge and not decoded."""

    def __init__(self, dictionary: str, markers: Collection[int]) -> None:
        decoder = MarkerDecoder(dictionary)
        self._pictures = {m: _pictures(decoder.bits(m)) for m in markers if m < decoder.count}
        self._corners = decoder.cells / 2 * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
        steps = np.arange(decoder.cells * SAMPLES + 2 * MARGIN)
        steps = (steps - steps.mean()) / SAMPLES
        self._grid = steps + 1j * steps[:, None]
        self._planes: dict[int, np.ndarray] = {}  # (3, 3) from each marker to the still frame

    def complete(
        self, seen: Bearings, gray: np.ndarray, camera: Camera, known: IntervalPrediction
    ) -> Bearings:
        """`known` is the prediction at the image's stamp."""
        ids, rays = [seen.ids], [seen.directions]
        for marker in self._pictures:
            decoded = seen.directions[seen.ids // 4 == marker]
            expected = known.directions[known.ids // 4 == marker]
            if len(decoded) == 4:
                self._planes[marker] = known.attitude @ self._homography(decoded)
            elif len(expected) == 4 and marker in self._planes and _is_cut(expected, camera):
                plane = known.attitude.T @ self._planes[marker]
                if (found := self._align(marker, plane, expected, gray, camera)) is not None:
                    ids.append(4 * marker + np.arange(4))
                    rays.append(found)
        if len(ids) == 1:
            return seen
        joined = Bearings(seen.stamp_ns, np.concatenate(ids), np.concatenate(rays))
        return joined.take(joined.ids.argsort())

    def _homography(self, rays: np.ndarray) -> np.ndarray:
        """Return the matrix that takes a point (x, y, 1) of the marker to its ray."""
        points = _homogeneous(self._corners)
        scales = np.linalg.solve(rays[:3].T, rays[3]) / np.linalg.solve(points[:3].T, points[3])
        return (rays[:3].T * scales) @ np.linalg.inv(points[:3].T)

    def _align(
        self, marker: int, plane: np.ndarray, expected: np.ndarray, gray: np.ndarray, camera: Camera
    ) -> np.ndarray | None:
        """Return the corners' rays (4, 3) after Gauss–Newton steps from `expected`, or None."""
        x, y, depth = np.linalg.solve(plane, expected.T)
        if not depth.min() > 0:
            return None
        places = (x + 1j * y) / depth
        shift, scale = places.mean(), (places / self._corners).mean()

        def rays_of(points: np.ndarray) -> np.ndarray:
            return sphere.normalize(_homogeneous(scale * points + shift) @ plane.T)

        spacing = camera.fx * float(sphere.angle(*rays_of(np.array([0, 1 / SAMPLES]))))
        smooth = cv2.blur(gray, (min(round(spacing), 63) | 1,) * 2).astype(np.float32)
        for blur in BLURS:
            pixels = camera.project(rays_of(self._grid.ravel()))
            is_visible = camera.contains(pixels).reshape(self._grid.shape)
            pixels = np.nan_to_num(pixels).astype(np.float32).reshape(*self._grid.shape, 2)
            view = cv2.remap(smooth, pixels, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
            fit = _fit_step(view, is_visible, *self._pictures[marker][blur], self._grid, blur)
            if fit is None:
                return None
            step_shift, step_scale, correlation = fit
            shift, scale = shift - scale * step_shift, scale * (1 - step_scale)
        return rays_of(self._corners) if correlation > MIN_CORRELATION else None


def _pictures(bits: np.ndarray) -> dict[float, tuple[np.ndarray, np.ndarray]]:
    """Return for each blur the picture from 0 to 1, and its gradient per cell."""
    sharp = np.pad(np.kron(bits / 255, np.ones((SAMPLES, SAMPLES))), MARGIN, constant_values=1)
    result = {}
    for blur in set(BLURS):
        picture = cv2.GaussianBlur(sharp, (0, 0), blur)
        down, across = np.gradient(picture, 1 / SAMPLES)
        result[blur] = picture, across + 1j * down
    return result


def _fit_step(
    view: np.ndarray,
    is_visible: np.ndarray,
    picture: np.ndarray,
    gradient: np.ndarray,
    grid: np.ndarray,
    blur: float,
) -> tuple[complex, complex, float] | None:
    """Return the shift, the change of scale and the correlation between the view and the picture.

    They solve view(p) = picture(p + shift + change p). None means that too little is visible.
    """
    seen, wanted = cv2.GaussianBlur(view, (0, 0), blur)[is_visible], picture[is_visible]
    if len(seen) < SAMPLES**2 or not wanted.std() * seen.std():
        return None
    middle = grid[is_visible].mean()
    by_shift = gradient[is_visible]
    by_scale = by_shift * (grid[is_visible] - middle).conj()
    slopes = np.column_stack([by_shift.real, by_shift.imag, by_scale.real, by_scale.imag])
    # One cell of a blurred edge gives this much information on a shift across it.
    per_cell = SAMPLES**3 / (2 * np.sqrt(np.pi) * blur)
    if np.linalg.eigvalsh(slopes.T @ slopes)[0] < MIN_EDGES * per_cell:
        return None
    columns = np.column_stack([slopes, wanted, np.ones(len(wanted))])
    *step, contrast, _ = np.linalg.lstsq(columns, seen, rcond=None)[0]
    if not contrast > 0:
        return None
    shift, change = complex(*step[:2]) / contrast, complex(*step[2:]) / contrast
    return shift - change * middle, change, float(np.corrcoef(seen, wanted)[0, 1])


def _is_cut(rays: np.ndarray, camera: Camera) -> bool:
    return not camera.contains(camera.project(rays), EDGE * camera.width).all()


def _homogeneous(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag, np.ones(len(points))])
