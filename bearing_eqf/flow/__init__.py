"""Optical flow: measures v̄ by tracking each feature from image to image."""
