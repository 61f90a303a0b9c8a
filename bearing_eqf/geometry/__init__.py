"""SO(3) and the unit sphere, batched over leading axes."""
