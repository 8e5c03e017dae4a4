"""A network as rooms and steps, and its first moments."""
