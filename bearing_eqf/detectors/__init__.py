"""The detectors, one for each `detector.type`. They measure y in each image and assign ids."""

from bearing_eqf.config.detector import DetectorSettings
from bearing_eqf.detectors.aruco import ArucoDetector
from bearing_eqf.detectors.base import Detector
from bearing_eqf.detectors.color import ColorDetector
from bearing_eqf.detectors.template import TemplateDetector


def make_detector(settings: DetectorSettings) -> Detector | None:
    """The detector for images, or None if the features come from elsewhere."""
    if settings.type == 'aruco':
        return ArucoDetector(settings.aruco)
    if settings.type == 'color':
        return ColorDetector(settings.color)
    if settings.type == 'template':
        return TemplateDetector(settings.template)
    return None


def features_per_target(settings: DetectorSettings) -> int:
    """Return the number n of features per target. Target t has the ids n t to n t + n - 1."""
    if settings.type == 'external':
        message, polygon = settings.external.message, settings.external.polygon
        return 4 if 'apriltag' in message or (message, polygon) == ('polygon', 'corners') else 1
    return 4 if settings.type in ('aruco', 'template') else 1


def gives_boxes(settings: DetectorSettings) -> bool:
    """Whether the targets are known to have an extent."""
    if settings.type == 'external':
        message, polygon = settings.external.message, settings.external.polygon
        return message in ('detection2d', 'yolo') or (message, polygon) == ('polygon', 'outline')
    return settings.type in ('color', 'selection')


def may_give_boxes(settings: DetectorSettings) -> bool:
    """Whether the targets can have an extent, which with another node's bearings is not known."""
    return gives_boxes(settings) or settings.type == 'none'
