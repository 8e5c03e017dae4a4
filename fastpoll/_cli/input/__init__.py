"""From the arguments of a command to networks, numbers and designs."""
