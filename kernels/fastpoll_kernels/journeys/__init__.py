"""Times that span many visits: those in the system, and those of a network that has just started."""
