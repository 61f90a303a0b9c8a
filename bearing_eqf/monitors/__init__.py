"""Checks that name the cause of a fault."""
