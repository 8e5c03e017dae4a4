"""The buffer occupancy equations, which give every mean wait at once."""
