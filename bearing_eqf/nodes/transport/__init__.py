"""Taking and sending messages. Only this folder uses rclpy's internals."""
