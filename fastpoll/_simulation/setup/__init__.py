"""The simulator's own translation of a model into its records."""
