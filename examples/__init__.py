"""The real nodes in a closed loop with MuJoCo's physics and images."""
