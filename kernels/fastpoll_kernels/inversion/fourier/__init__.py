"""Sums over the values of a transform along a contour."""
