"""How the gyro relates to the camera: its axes, clock and bias, and the solver that finds them."""
