"""The default filter: interacting multiple models (IMM) with adaptive noise."""
