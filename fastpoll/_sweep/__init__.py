"""Sweeps: designs of many scenarios, their runners and their stores."""
