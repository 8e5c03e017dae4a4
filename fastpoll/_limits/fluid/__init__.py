"""A network at load 1, whose backlog moves through the queues like a fluid."""
