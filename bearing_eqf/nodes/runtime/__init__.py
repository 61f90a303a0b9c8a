"""What every node shares: its parameters, its diagnostics, its pipeline and its process."""
