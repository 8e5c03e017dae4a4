"""From rows of parameter values to metrics. Sweeps, evaluators and derivatives all go through it."""
