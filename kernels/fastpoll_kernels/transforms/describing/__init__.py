"""What can be said of a law from the network alone, before its transform is evaluated."""
