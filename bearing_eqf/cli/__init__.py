"""The command line, and what the launch files start."""

from bearing_eqf.cli.entry import main, node

__all__ = ['main', 'node']
