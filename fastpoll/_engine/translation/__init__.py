"""From a model's own words to lines, rooms and steps, as plain arrays. `network/net.py` in the kernels defines them."""
