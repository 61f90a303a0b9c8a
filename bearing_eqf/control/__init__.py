"""The choice of the primary target, its pose, and what is made of it for a robot."""
