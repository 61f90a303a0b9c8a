"""Converts between the observer's bearings and a detector's pixels."""

import math

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.projection import pixels_per_radian, size_in_radians
from bearing_eqf.detectors.base import Detections, Expected
from bearing_eqf.observer.data.samples import Bearings, Estimate, IntervalPrediction


def expected_pixels(estimate: Estimate, camera: Camera) -> Expected:
    """Project the estimate to pixels, leaving out features where the lens model is not valid."""
    pixels, jacobians = camera.linearize(estimate.directions)
    sigma = estimate.sigma * [pixels_per_radian(slope) for slope in jacobians.tolist()]
    if math.isfinite(sum(sigma.tolist())):
        return Expected(estimate.ids, pixels, sigma)
    seen = np.isfinite(sigma)
    return Expected(estimate.ids[seen], pixels[seen], sigma[seen])


def predicted_pixels(known: IntervalPrediction, camera: Camera) -> Expected:
    """Project a prediction to pixels as `expected_pixels` does, with zero uncertainty."""
    pixels = camera.linearize(known.directions)[0]
    seen = np.isfinite(pixels[:, 0])
    return Expected(known.ids[seen], pixels[seen], np.zeros(np.count_nonzero(seen)))


def detected_bearings(stamp_ns: int, detections: Detections, camera: Camera) -> Bearings:
    """Convert detections to bearings, leaving out those where the lens model is not valid."""
    rays, sigma, size = camera.unproject(detections.pixels), detections.sigma, detections.sizes
    if sigma is not None or size is not None:
        jacobians = camera.linearize(rays)[1]
        scales = [pixels_per_radian(slope) for slope in jacobians.tolist()]
        sigma = None if sigma is None else np.nan_to_num(sigma / scales)
        size = None if size is None else np.nan_to_num(size_in_radians(size, jacobians))
    bearings = Bearings(stamp_ns, detections.ids, rays, sigma, size)
    return (
        bearings.take(~np.isnan(rays[:, 0])) if math.isnan(sum(rays[:, 0].tolist())) else bearings
    )
