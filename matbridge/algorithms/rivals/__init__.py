"""Algorithms that journal papers usually compare a new algorithm with."""
