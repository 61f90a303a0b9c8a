"""Simulated scenes, the paper's study and the baseline filters."""
