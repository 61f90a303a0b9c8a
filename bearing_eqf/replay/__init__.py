"""`replay`, `check` and `calibrate`: passes over a recording, with no ROS."""
