"""The event simulator: an independent check of the exact results."""
