"""The operating points in which one candidate is judged."""
