"""The branching process of the rooms: its laws of motion, and the infinite product of its steady state."""
