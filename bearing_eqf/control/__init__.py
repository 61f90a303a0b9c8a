"""The choice of the primary target, and the visual-servoing law."""
