"""The clock, the gyro's still frame, and events that arrive late."""
