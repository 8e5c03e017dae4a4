"""From a question to a number. Laws, sweeps and evaluators all come this way."""
