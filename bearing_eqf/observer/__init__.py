"""The paper's equations, the Riccati filter and their timing. NumPy only."""
