"""Filtered bearings for visual servoing, from a gyro, optical flow and a detector.

The names below are the public Python interface; docs/reference/library.md describes them.
"""

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.config import Config
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Bearings, Estimate, Flow, Status
from bearing_eqf.observer.observer import Observer
from bearing_eqf.pipeline.pipeline import Pipeline

__all__ = [
    'Bearings',
    'Camera',
    'Config',
    'Estimate',
    'Flow',
    'Frame',
    'InputError',
    'Observer',
    'Pipeline',
    'Status',
]
