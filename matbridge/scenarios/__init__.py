"""Scenarios: reading, sampling and reducing them."""
