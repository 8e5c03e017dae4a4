"""Networks as values, and their checks: distributions, queues, visits, arrivals, classes and parameter paths."""
