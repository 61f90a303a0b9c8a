"""Cameras and streams as a source of images, and the live view. None of it needs rclpy."""
