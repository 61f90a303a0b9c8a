"""How a gyro sits on a camera, found by comparing its turns with the motion in the images."""
