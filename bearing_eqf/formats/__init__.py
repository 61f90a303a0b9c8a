"""Messages and files to arrays and back, duck-typed so that rclpy and rosbags share it."""
