"""The observer. `paper/` has the paper's own, and `imm/` the default filter. NumPy only."""
