"""Detectors: one per `detector.type`."""

from bearing_eqf.config.detector import DetectorSettings
from bearing_eqf.vision.detectors.aruco import ArucoDetector
from bearing_eqf.vision.detectors.base import Detector


def make_detector(settings: DetectorSettings) -> Detector | None:
    """The detector for images, or None if the features come from elsewhere."""
    if settings.type == 'aruco':
        return ArucoDetector(settings.aruco)
    return None


def features_per_target(settings: DetectorSettings) -> int:
    """The n for which target t owns the ids n t to n t + n - 1."""
    tags = settings.type == 'external' and settings.external.message == 'apriltag'
    return 4 if tags or settings.type in ('aruco', 'template') else 1
