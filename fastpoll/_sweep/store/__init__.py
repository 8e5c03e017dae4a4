"""A sweep's results on disk. docs/sweeps.md describes the format."""
