"""Ranks, significance tests, and the comparison of algorithms that is built on them."""
