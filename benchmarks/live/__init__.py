"""Running the nodes as processes on real DDS, for the live benchmarks and the live tests."""
