"""Derivatives of metrics in parameters."""
