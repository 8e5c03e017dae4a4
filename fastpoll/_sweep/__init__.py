"""Many networks at once: sweeps and the evaluator."""
