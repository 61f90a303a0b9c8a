"""The rendered scene with its gyro, and the paper's simulation."""
