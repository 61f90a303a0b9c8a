"""Finding a flat picture in an image: SIFT matches give a homography, and patches refine it."""

from dataclasses import dataclass

import cv2
import numpy as np

from bearing_eqf.detectors.windows import Window

_MAX_SIDE = 400  # pixels; a larger picture is shrunk
_ALIGNMENT_SIDE = 240
_MIN_KEYPOINTS = 12
_MIN_MATCHES = 6
_MIN_PATCHES = 10
_MIN_CORRELATION = 0.5
_MIN_SIGMA = 0.15  # pixels
_SIGMA_PER_SIDE = 0.003  # a lens bends the picture, which no homography follows
_PATCH = 15
_UNIT_SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


@dataclass(frozen=True)
class Placement:
    """Where the picture is in an image."""

    corners: np.ndarray  # (4, 2) clockwise from its top left
    sigma: np.ndarray  # (4,) pixels


class Picture:
    """The reference view of a flat target."""

    def __init__(self, gray: np.ndarray) -> None:
        self._gray = _resize(gray, min(1.0, _MAX_SIDE / max(gray.shape)))
        self._sift = cv2.SIFT_create(1500, contrastThreshold=0.02)
        self._points, self._descriptors = self._features(self._gray)

    @property
    def textured(self) -> bool:
        """Whether there is enough detail to find it by."""
        return len(self._points) >= _MIN_KEYPOINTS

    def find(self, gray: np.ndarray, window: Window, shrink: int) -> Placement | None:
        """Search the window of the image, at 1 / `shrink` of its resolution."""
        corners = self._match(window.crop(gray, shrink))
        if corners is None:
            return None
        rough = self._align(gray, window.to_image(corners, shrink))
        return rough and self._align(gray, rough.corners)

    def _features(self, gray: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if min(gray.shape) < _PATCH:
            return np.zeros((0, 2)), np.zeros((0, 128))
        keypoints, descriptors = self._sift.detectAndCompute(gray, None)
        return np.array([keypoint.pt for keypoint in keypoints]), descriptors

    def _match(self, gray: np.ndarray) -> np.ndarray | None:
        points, descriptors = self._features(gray)
        if len(points) < _MIN_MATCHES:
            return None
        pairs = cv2.BFMatcher().knnMatch(descriptors, self._descriptors, 2)
        # Each point of the picture keeps its best match: many on one would fit a collapsed plane.
        clear = [best for best, second in pairs if best.distance < 0.8 * second.distance]
        matches = {m.trainIdx: m.queryIdx for m in sorted(clear, key=lambda m: -m.distance)}
        fit = _fit_homography(
            self._points[list(matches)], points[list(matches.values())], 3, _MIN_MATCHES
        )
        return None if fit is None else _if_plausible(_transform(fit[0], _outline(self._gray)))

    def _align(self, gray: np.ndarray, corners: np.ndarray) -> Placement | None:
        """Warp the image on to the picture, and fit the shifts that are left between patches."""
        side = np.sqrt(cv2.contourArea(corners.astype(np.float32)))
        scale = min(side / np.sqrt(self._gray.size), _ALIGNMENT_SIDE / max(self._gray.shape), 1)
        picture = _resize(self._gray, scale)
        if min(picture.shape) <= _PATCH:
            return None
        outline = _outline(picture)
        to_image = cv2.getPerspectiveTransform(
            outline.astype(np.float32), corners.astype(np.float32)
        )
        view, inside = _warp(gray, to_image, picture.shape, side)
        fit = _fit_homography(*_patch_matches(picture, view, inside), 1.0, _MIN_PATCHES)
        if fit is None:
            return None
        correction, points, residuals = fit
        refined = _if_plausible(_transform(to_image @ correction, outline))
        if refined is None:
            return None
        view, inside = _warp(gray, to_image @ correction, picture.shape, side)
        if _correlation(picture[inside], view[inside]) < _MIN_CORRELATION:
            return None
        sigma = _corner_sigma(points / picture.shape[::-1], residuals)
        floor = _MIN_SIGMA + _SIGMA_PER_SIDE * side
        return Placement(refined, np.hypot(floor, sigma * side / np.sqrt(picture.size)))


def _resize(gray: np.ndarray, scale: float) -> np.ndarray:
    size = [max(1, round(scale * length)) for length in gray.shape[::-1]]
    return cv2.resize(gray, tuple(size), interpolation=cv2.INTER_AREA)


def _outline(gray: np.ndarray) -> np.ndarray:
    return _UNIT_SQUARE * gray.shape[::-1] - 0.5


def _transform(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points.astype(float)[None], homography)[0]


def _fit_homography(
    points: np.ndarray, targets: np.ndarray, tolerance: float, min_inliers: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Fit a homography by RANSAC. Return it with its inliers and their residuals, or None."""
    if len(points) < min_inliers:
        return None
    homography, inliers = cv2.findHomography(points, targets, cv2.RANSAC, tolerance)
    if homography is None or inliers.sum() < min_inliers:
        return None
    keep = inliers.ravel() > 0
    return homography, points[keep], targets[keep] - _transform(homography, points[keep])


def _if_plausible(corners: np.ndarray) -> np.ndarray | None:
    """Return the corners if they are convex, clockwise and not too narrow, and otherwise None."""
    edges = (np.roll(corners, -1, 0) - corners) @ (1, 1j)
    lengths = np.abs(edges)
    if not (lengths.min() > _PATCH / 2 and lengths.max() < 1e5):
        return None
    turns = np.roll(edges, -1) / edges
    even = (lengths < 4 * np.roll(lengths, 2)).all()
    return corners if even and (turns.imag > 0.25 * np.abs(turns)).all() else None


def _warp(
    gray: np.ndarray, to_image: np.ndarray, shape: tuple[int, ...], side: float
) -> tuple[np.ndarray, np.ndarray]:
    """The image as seen in the picture's frame, and which of those pixels the image holds."""
    fine = min(max(1, round(side / np.sqrt(shape[0] * shape[1]))), 4)  # samples against aliasing
    shift = (1 / fine - 1) / 2
    finer = to_image @ [[1 / fine, 0, shift], [0, 1 / fine, shift], [0, 0, 1]]
    size = (fine * shape[1], fine * shape[0])
    view = cv2.warpPerspective(gray, finer, size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    inside = cv2.warpPerspective(
        np.ones_like(gray), to_image, shape[::-1], flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    )
    return _resize(view, 1 / fine), inside > 0


def _patch_matches(
    picture: np.ndarray, view: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    whole = cv2.erode(inside.astype(np.uint8), np.ones((_PATCH // 2,) * 2), borderValue=0)
    spacing = max(3.0, np.sqrt(picture.size) / 16)
    points = cv2.goodFeaturesToTrack(picture, 120, 0.02, spacing, mask=whole)
    if points is None:
        return np.zeros((0, 2)), np.zeros((0, 2))
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        _normalize_contrast(picture),
        _normalize_contrast(view),
        points,
        None,
        winSize=(_PATCH, _PATCH),
        maxLevel=1,
    )
    keep = found.ravel() > 0
    return points.reshape(-1, 2)[keep], moved.reshape(-1, 2)[keep]


def _normalize_contrast(gray: np.ndarray) -> np.ndarray:
    """Equalise the local mean and contrast, so that lighting does not shift the patches."""
    detail = cv2.GaussianBlur(gray.astype(np.float32), (0, 0), 0.8)
    detail -= cv2.blur(detail, (_PATCH, _PATCH))
    contrast = np.sqrt(cv2.blur(detail * detail, (_PATCH, _PATCH)) + 4)
    return np.clip(128 + 40 * detail / contrast, 0, 255).astype(np.uint8)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    if not len(first):
        return 0.0
    a, b = first - first.mean(), second - second.mean()
    return float((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum() + 1e-9))


def _corner_sigma(points: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The residuals' spread, carried to the corners of the unit square that holds the points."""
    # cov = s² C (JᵀJ)⁻¹ Cᵀ. Patches overlap and share their blur, so s is taken three times over.
    fitted, corners = _jacobian(points).reshape(-1, 8), _jacobian(_UNIT_SQUARE)
    inverse = np.linalg.inv(fitted.T @ fitted + 1e-9 * np.eye(8))
    variance = 9 * (residuals**2).sum() / (residuals.size - 8)
    return np.sqrt(variance * ((corners @ inverse) * corners).sum(-1).mean(-1))


def _jacobian(points: np.ndarray) -> np.ndarray:
    """(N, 2, 8): how points move with the entries of a homography near the identity."""
    affine = np.column_stack([points, np.ones(len(points))])
    jacobian = np.zeros((len(points), 2, 8))
    jacobian[:, 0, :3] = jacobian[:, 1, 3:6] = affine
    jacobian[:, :, 6:] = -points[:, :, None] * points[:, None, :]
    return jacobian
