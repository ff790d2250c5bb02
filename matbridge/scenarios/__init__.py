"""Scenarios of load, wind and sun: reading them, drawing samples, and reducing samples to a few."""
