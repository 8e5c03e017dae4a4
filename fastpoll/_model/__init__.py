"""The description of a network: distributions, queues, routing, parameter paths and files."""
