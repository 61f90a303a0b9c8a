"""What `benchmarks.accuracy` is made of: footage, trials, baseline filters and the scoring."""
