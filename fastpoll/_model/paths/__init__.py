"""Parameter paths: their grammar, and the changes that they make."""
