"""The default filter: interacting multiple models (IMM) with adaptive noise.

Start at `filter.py`. `detection_update.py` and `flow_update.py` list the steps of the two updates,
and docs/how-it-works/filter.md compares them with the textbook's.
"""
