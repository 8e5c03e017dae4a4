"""The atoms, kinks and shifts of a law."""
