"""Filtered bearings for visual servoing, from a gyro, optical flow and a detector."""
