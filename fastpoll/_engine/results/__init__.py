"""What a user asks of one network, as the laws that a `Solver` evaluates."""
