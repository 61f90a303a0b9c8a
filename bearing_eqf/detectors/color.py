"""Blobs of one colour."""

import cv2
import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.config.detector import ColorSettings
from bearing_eqf.detectors.association import Associator, with_ids
from bearing_eqf.detectors.base import Detections, Expected
from bearing_eqf.health import InputError

_CLOSING_KERNEL = np.ones((3, 3), np.uint8)  # gaps of up to two pixels do not split a blob
_SPARE = 20  # blobs beyond max_targets that may still match a track
_MIN_SIGMA = 0.3  # pixels
_SIGMA_PER_SIZE = 0.05  # shading and blur move a blob's outline by a share of its size
_SIGMA_PER_SIZE_IF_CUT = 0.5  # the image's border hides an unknown part


class ColorDetector:
    """Detects the centroid of each blob within the HSV range. The largest get new ids first."""

    needs_color = True

    def __init__(self, settings: ColorSettings) -> None:
        for name in ('saturation', 'value', 'area'):
            least, most = getattr(settings, name)
            if least > most:
                raise InputError(
                    f'Parameter detector.color.{name} is {[least, most]}. Give the least first.',
                    'parameter',
                )
        self._settings = settings
        self._associator = Associator(settings.max_targets)
        # In 8 bits, OpenCV's hue counts in steps of 2°.
        first, last = settings.hue
        hues = [(first, last)] if first <= last else [(first, 360), (0, last)]
        self._ranges = [
            [
                (round(hue / 2), round(255 * saturation), round(255 * value))
                for hue, saturation, value in zip(
                    span, settings.saturation, settings.value, strict=True
                )
            ]
            for span in hues
        ]

    def detect(self, frame: Frame, expected: Expected) -> Detections:
        if frame.bgr is None:
            raise InputError(
                'detector.type is color, but the images are grey. Use a colour image topic, or '
                'another detector.type.',
                'detector.grey_image',
            )
        pixels, sigma, sizes = self._blobs(self._mask(frame.bgr))
        ids = self._associator.assign(frame.stamp_ns, pixels, expected, sizes=sizes)
        return with_ids(ids, pixels, sigma, sizes)

    def _mask(self, bgr: np.ndarray) -> np.ndarray:
        hsv = cv2.cvtColor(bgr, cv2.COLOR_BGR2HSV)
        masks = [cv2.inRange(hsv, low, high) for low, high in self._ranges]
        return cv2.morphologyEx(masks[0] | masks[-1], cv2.MORPH_CLOSE, _CLOSING_KERNEL)

    def _blobs(self, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Centroids (N, 2), their sigma (N,) and the blobs' sizes (N, 2), largest first."""
        left, top, width, height = cv2.boundingRect(mask)
        if not width:
            return np.zeros((0, 2)), np.zeros(0), np.zeros((0, 2))
        part = mask[top : top + height, left : left + width]
        _, _, stats, centroids = cv2.connectedComponentsWithStats(part)
        area = stats[:, cv2.CC_STAT_AREA]
        least, most = self._settings.area
        rows = 1 + np.flatnonzero((area[1:] >= least) & (area[1:] <= most))  # 0 is the background
        rows = rows[np.argsort(-area[rows], kind='stable')][: self._settings.max_targets + _SPARE]
        origin = np.array([left, top])
        corner, size = stats[rows, :2] + origin, stats[rows, 2:4]
        cut = ((corner == 0) | (corner + size == mask.shape[::-1])).any(1)
        share = np.where(cut, _SIGMA_PER_SIZE_IF_CUT, _SIGMA_PER_SIZE)
        return centroids[rows] + origin, np.hypot(_MIN_SIGMA, share * size.max(1)), 1.0 * size
