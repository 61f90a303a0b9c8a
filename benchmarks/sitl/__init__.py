"""ArduCopter's simulator, and a camera that rides on it."""
