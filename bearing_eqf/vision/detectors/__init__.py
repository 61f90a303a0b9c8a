"""Detectors: one per `detector.type`."""
