"""Follows the object that the user has chosen, by its appearance. Start at `tracker.py`."""
