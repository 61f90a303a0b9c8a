"""Which object is the target, and where it is."""
