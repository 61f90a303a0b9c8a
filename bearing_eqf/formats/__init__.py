"""Converts messages and files to arrays and back. It is duck-typed for rclpy and rosbags alike."""
