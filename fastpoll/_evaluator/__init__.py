"""A network as a function of its parameters, for optimizers and sensitivities."""
