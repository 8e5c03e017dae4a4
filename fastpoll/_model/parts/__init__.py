"""What a network is made of: queues, visits, orders, classes and routes."""
