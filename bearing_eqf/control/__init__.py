"""The servoing law."""
