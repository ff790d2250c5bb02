"""Ranks, tests and the verdict that they allow."""
