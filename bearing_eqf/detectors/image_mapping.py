"""Maps a detector's pixels from its resized or rectified image to the camera's own image."""

import dataclasses

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config.detector import ExternalSettings
from bearing_eqf.detectors.external import PixelDetections

_SIDES = np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]])  # the middles of a box's sides


def undo_resize(
    found: PixelDetections, settings: ExternalSettings, camera: Camera
) -> PixelDetections:
    """Undo `resize`, which keeps the centre of the image in the centre."""
    if not settings.image_size:
        return found
    theirs, ours = np.array(settings.image_size), np.array([camera.width, camera.height])
    factor = ours / theirs
    if settings.resize != 'stretch':
        factor = factor.max() if settings.resize == 'letterbox' else factor.min()
    pixels = (found.pixels - (theirs - 1) / 2) * factor + (ours - 1) / 2
    sizes = None if found.sizes is None else found.sizes * factor
    return dataclasses.replace(found, pixels=pixels, sizes=sizes)


def undo_rectification(
    found: PixelDetections, rectified: Camera, camera: Camera
) -> PixelDetections:
    """Map pixels of `rectified` to those of `camera`. They are NaN where its model is not valid."""
    pixels, sizes = camera.project(rectified.unproject(found.pixels)), found.sizes
    if sizes is not None:
        sides = found.pixels[:, None] + sizes[:, None] * _SIDES
        right, bottom, left, top = (
            camera.project(rectified.unproject(sides)).reshape(-1, 4, 2).swapaxes(0, 1)
        )
        sizes = np.column_stack([(right - left)[:, 0], (bottom - top)[:, 1]])
    return dataclasses.replace(found, pixels=pixels, sizes=sizes)
