"""From results and errors to text, files and an exit status."""
