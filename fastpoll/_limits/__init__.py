"""The limits in heavy and in light traffic, and the approximation that joins them."""
