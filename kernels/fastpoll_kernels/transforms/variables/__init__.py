"""The transform of each kind of variable, in terms of that steady state."""
