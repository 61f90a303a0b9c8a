"""The visual-servoing law."""
