"""MAVLink, without rclpy."""
